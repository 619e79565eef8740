"""MQTT, over paho-mqtt."""
