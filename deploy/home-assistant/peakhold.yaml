blueprint:
  name: Free the battery when Peakhold falls silent
  description: >-
    While Peakhold commands the battery it sends a heartbeat, with the actions that would hand the
    battery back. This runs them when the heartbeats stop. A car has a heartbeat of its own, which
    releases its charger, and needs an automation of its own.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    name:
      name: Name
      description: >-
        Peakhold's mqtt.prefix, which tells two of them apart. For a flexible load, add /loads/ and
        its name, as in peakhold/loads/car.
      default: peakhold
      selector:
        text:
    after_restart:
      name: After a restart
      description: >-
        Home Assistant forgets the last heartbeat when it restarts. These actions run if none comes
        within two minutes of a start. Give those that put your inverter in its own mode.
      default: []
      selector:
        action:

mode: restart
triggers:
  - trigger: event
    id: heartbeat
    event_type: peakhold_heartbeat
    event_data:
      name: !input name
  - trigger: homeassistant
    event: start
actions:
  - if:
      - condition: trigger
        id: heartbeat
    then:
      - delay:
          seconds: "{{ trigger.event.data.patience_s }}"
      - repeat:
          for_each: "{{ trigger.event.data.release }}"
          sequence:
            - action: "{{ repeat.item.action }}"
              data: "{{ repeat.item.data }}"
              continue_on_error: true
    else:
      - delay:
          minutes: 2
      - sequence: !input after_restart
