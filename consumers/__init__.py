"""Where input comes from: Kafka, MQTT and files."""
