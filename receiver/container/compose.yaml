# This runs the gateway with its own MQTT broker. docs/use/container.md has the steps.
name: p1relay

services:
  p1relay:
    build: ../..
    hostname: p1relay  # The MQTT client id is derived from the host name, so keep it fixed.
    restart: unless-stopped
    stop_grace_period: 20s
    # Docker never starts a container whose `devices` entry is missing at boot. With the host's /dev,
    # the radio or the P1 cable can come and go, and these rules say which devices may be opened.
    device_cgroup_rules:
      - c 166:* rw  # /dev/ttyACM*
      - c 188:* rw  # /dev/ttyUSB*
    tmpfs:
      - /dev/shm:mode=1777  # This holds the health file, and hides the host's shared memory.
    environment: [TZ]
    volumes:
      - /dev:/dev
      - ./config:/etc/p1relay
      - state:/var/lib/p1relay
    ports:
      - 127.0.0.1:8080:8080
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges:true]

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data
    ports:
      - 127.0.0.1:1883:1883

volumes:
  state:
  broker:
