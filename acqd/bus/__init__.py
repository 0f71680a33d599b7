"""MQTT: connection, topics and message models."""
