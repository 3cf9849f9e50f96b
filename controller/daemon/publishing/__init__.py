"""What the owner sees and sets: over MQTT, in Home Assistant, on the page and by `status`."""
