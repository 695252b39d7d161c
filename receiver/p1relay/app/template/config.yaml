name: p1relay
version: "@VERSION@"
slug: p1relay
description: Smart meter readings over LoRa or a P1 cable
arch: [aarch64, amd64]
services: ["mqtt:need"]
uart: true
ingress: true
# The port stays closed to the home network until the user maps it.
ports:
  2001/tcp: null
panel_icon: mdi:meter-electric
timeout: 20
# Stop the app for a backup, because a copy of the SQLite store taken during a write may be corrupt.
backup: cold
options:
  meters:
    - name: house
      node: 1
      link_key: ""
      key: ""
  radio:
    serial: auto
    frequency: 869.525
    spreading_factor: auto
schema:
  meters:
    - name: str
      node: int(1,254)?
      link_key: password?
      key: password?
      auth_key: password?
      serial: str?
      serial_format: str?
      model: str?
      ct_ratio: int(1,10000)?
      timezone: str?
      tcp_port: port?
      tcp_format: list(raw|dsmr5)?
      tcp_greeting: bool?
      reset_counter: int?
  radio:
    serial: str
    frequency: float
    spreading_factor: list(auto|7|8|9|10|11|12)
    power_dbm: int(2,17)?
