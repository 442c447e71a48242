# The agent and a broker for the building. Edit settings/site.toml, then: docker compose up -d
services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports:
      # This machine only. Give the broker passwords before opening it to the meters' network.
      - 127.0.0.1:1883:1883
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

  flexedge:
    build:
      context: ../..
      dockerfile: deploy/container/Containerfile
    restart: unless-stopped
    depends_on: [mosquitto]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/tmp]
    volumes:
      - ./settings:/etc/flexedge:ro
      - state:/var/lib/flexedge

volumes:
  broker:
  state:
