# Two inverters' and a charger's entities, as templates over stand-ins, and the feeds' sensors.
homeassistant:
  time_zone: Europe/Amsterdam
  currency: EUR
  country: NL
http:
  server_host: 127.0.0.1
api:
auth:
websocket_api:
config:
recorder:
energy:
ocpp:

rest_command:
  inverter:
    url: "http://127.0.0.1:8200/set?{{ name }}={{ value | urlencode }}"
  charger:
    url: "http://127.0.0.1:8200/charger?{{ name }}={{ value }}"
  remote:
    url: "http://127.0.0.1:8200/remote?{{ name }}={{ value }}"

rest:
  - resource: http://127.0.0.1:8200/remote
    scan_interval: 1
    sensor:
      - { name: remote_setting, value_template: "{{ value_json.power }}" }
  - resource: http://127.0.0.1:8200/state
    scan_interval: 1
    sensor:
      - { name: foxess_load_power, unit_of_measurement: kW, value_template: "{{ value_json.load }}" }
      - { name: foxess_pv_power, unit_of_measurement: W, value_template: "{{ 1000 * value_json.solar }}" }
      - { name: foxess_grid_ct, unit_of_measurement: kW, value_template: "{{ -value_json.grid }}" }
      - { name: foxess_invbatpower, unit_of_measurement: kW, value_template: "{{ -value_json.battery }}" }
      - { name: foxess_battery_soc, unit_of_measurement: "%", value_template: "{{ value_json.soc }}" }
      - { name: phone_battery_soc, unit_of_measurement: "%", value_template: "7" }
      - { name: inverter, value_template: "{{ value_json.mode }}", json_attributes: [charge_kw, discharge_kw] }
  - resource: http://127.0.0.1:8200/charger
    scan_interval: 1
    sensor:
      - { name: charger_status_connector, value_template: "{{ value_json.status }}", json_attributes: [maximum_a] }
      - { name: charger_transaction_id, value_template: "{{ value_json.transaction }}" }
      - { name: charger_power_active_import, unit_of_measurement: kW, value_template: "{{ 0.23 * value_json.amps }}" }
      - { name: meter_current_l1, unit_of_measurement: A, value_template: "{{ 9 + value_json.amps }}" }
      - { name: car_battery, unit_of_measurement: "%", value_template: "60" }

automation car:
  - use_blueprint: { path: peakhold/peakhold.yaml, input: { name: peakhold/loads/car } }

template:
  - number:
      - name: charger_maximum_current
        state: "{{ state_attr('sensor.charger_status_connector', 'maximum_a') }}"
        availability: "{{ has_value('sensor.charger_status_connector') }}"
        unit_of_measurement: A
        min: 6
        max: 32
        step: 1
        set_value: [{ action: rest_command.charger, data: { name: amps, value: "{{ value }}" } }]
      - name: remote_power
        state: "{{ states('sensor.remote_setting') }}"
        availability: "{{ has_value('sensor.remote_setting') }}"
        unit_of_measurement: W
        min: -5000
        max: 5000
        step: 1
        set_value: [{ action: rest_command.remote, data: { name: power, value: "{{ value }}" } }]
    button:
      - { name: remote_apply, press: [{ action: rest_command.remote, data: { name: press, value: apply } }] }
      - { name: remote_stop, press: [{ action: rest_command.remote, data: { name: press, value: stop } }] }
    switch:
      - name: charger_charge_control
        state: "{{ states('sensor.charger_transaction_id') != '0' }}"
        turn_on: [{ action: rest_command.charger, data: { name: charging, value: "on" } }]
        turn_off: [{ action: rest_command.charger, data: { name: charging, value: "off" } }]
  - select:
      - name: foxess_work_mode
        state: "{{ states('sensor.inverter') }}"
        availability: "{{ has_value('sensor.inverter') }}"
        options: "{{ ['Self Use', 'Feed-in First', 'Back-up', 'Force Charge', 'Force Discharge'] }}"
        select_option: [{ action: rest_command.inverter, data: { name: mode, value: "{{ option }}" } }]
    number:
      - name: foxess_force_charge_power
        state: "{{ state_attr('sensor.inverter', 'charge_kw') }}"
        availability: "{{ has_value('sensor.inverter') }}"
        unit_of_measurement: kW
        min: 0.2
        max: 4.6
        step: 0.001
        set_value: [{ action: rest_command.inverter, data: { name: charge_kw, value: "{{ value }}" } }]
      - name: foxess_force_discharge_power
        state: "{{ 1000 * state_attr('sensor.inverter', 'discharge_kw') }}"
        availability: "{{ has_value('sensor.inverter') }}"
        unit_of_measurement: W
        min: 0
        max: 5000
        step: 10
        set_value: [{ action: rest_command.inverter, data: { name: discharge_kw, value: "{{ value / 1000 }}" } }]
  - sensor:
      - name: nordpool
        state: 25
        unit_of_measurement: c/kWh
        attributes:
          raw_today: "{{ [{'start': today_at().isoformat(), 'end': (today_at() + timedelta(days=2)).isoformat(), 'value': 25}] }}"
          raw_tomorrow: "{{ [] }}"
      - name: solcast_pv_forecast_forecast_today
        state: 1
        attributes:
          detailedForecast: "{{ [{'period_start': (now() - timedelta(minutes=5)).isoformat(), 'pv_estimate': 1.5}, {'period_start': (now() + timedelta(minutes=25)).isoformat(), 'pv_estimate': 1.5}] }}"
      - name: solcast_pv_forecast_forecast_tomorrow
        state: 1
        attributes:
          detailedForecast: "{{ [] }}"
