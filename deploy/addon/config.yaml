name: Peakhold
version: set by make-addon.sh
slug: peakhold
description: Runs a home battery for the lowest electricity bill, demand charges included
arch: [aarch64, amd64]
homeassistant_api: true
hassio_api: true
services: ["mqtt:want"]
map:
  - type: addon_config
    read_only: false
ingress: true
ingress_port: 8742
panel_icon: mdi:home-battery
# A Powerwall can take a minute to finish one change, and another to take its settings back.
timeout: 180
options:
  dry_run: true
  battery: "10:5"
  tariff: flat
schema:
  dry_run: bool
  battery: str
  tariff: str
  import_price: float?
