"""What the file and the session say: settings, signals, expressions and the parameters' axes."""
