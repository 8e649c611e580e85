"""Where output goes: Kafka, MQTT, vendor feeds and files."""
