# Prometheus alert rules for peaktrack. Add this file to `rule_files`, and name the scrape job "peaktrack".
# Servers that share a database export the same series for a session, so each rule folds them into one alert.
groups:
  - name: peaktrack-plants
    rules:
      - alert: PeaktrackAlarm
        expr: max by (session, kind) (peaktrack_session_alarm) == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.session }} has the alarm {{ $labels.kind }}: its page says what to check"

      # It does not rest on the session's own judgement of which readings count.
      - alert: PeaktrackLimitBroken
        expr: >-
          min by (session, constraint) (peaktrack_session_margin) < 0
          unless on (session) peaktrack_session_off == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.session }} has been outside its limit on {{ $labels.constraint }} for 5 minutes"

      - alert: PeaktrackReadingsStopped
        expr: >-
          time() - max by (session) (peaktrack_session_reading_timestamp_seconds)
          > clamp_min(5 * max by (session) (peaktrack_session_reading_interval_seconds), 120)
          unless on (session) peaktrack_session_off == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.session }} gets no readings: check the program that drives it"

      - alert: PeaktrackLosing
        expr: max by (session) (peaktrack_session_gain_high) < 0
        for: 24h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.session }} has done worse than holding its start: check why, or pause it"

      - alert: PeaktrackLeftStopped
        expr: >-
          max by (session, state) (peaktrack_session_state{state=~"paused|manual"}) == 1
          unless on (session) peaktrack_session_off == 1
        for: 12h
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.session }} has been {{ $labels.state }} for 12 hours: resume it if that was forgotten"

  # While one of these fires, the rules above may be blind.
  - name: peaktrack-servers
    rules:
      - alert: PeaktrackServerDown
        expr: up{job="peaktrack"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: PeaktrackDatabaseDown
        expr: peaktrack_open_sessions unless peaktrack_sessions
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot read its database"

      - alert: PeaktrackSessionsUnwatched
        expr: max(peaktrack_live_sessions_omitted) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} live sessions have no series: delete those that are no longer used"
