"""The ways in: MQTT, payloads, log files and instruments."""
