"""What goes over MQTT, as pydantic models. One module holds each topic."""
