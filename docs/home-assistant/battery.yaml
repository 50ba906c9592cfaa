blueprint:
  name: flexpact battery
  description: >-
    Follows flexpact's set-points, stops when each ends, reports what it delivers, and offers what
    the battery's charge allows.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    topics:
      name: Topics
      description: flexpact/ and then your id, such as flexpact/home001.
      selector:
        text:
    follow:
      name: Follow an order
      description: Make the battery discharge `{{ kw }}` kW more than usual. Below 0, it charges.
      selector:
        action:
    stop:
      name: Stop
      description: Put the battery back to its usual behaviour. It may be there already.
      selector:
        action:
    timer:
      name: Timer
      description: A timer helper for this automation alone, with "Restore" off.
      selector:
        entity:
          filter:
            domain: timer
    slot:
      name: Slot
      description: A text helper for this automation alone. It holds the slot of the order in force.
      selector:
        entity:
          filter:
            domain: input_text
    charge:
      name: State of charge
      description: In %. While it is unavailable, nothing is offered and no order is taken on.
      selector:
        entity:
          filter:
            domain: sensor
    energy_kwh:
      name: Energy
      description: What the battery holds, as in --energy-kwh.
      selector:
        number: {min: 0.1, max: 1000, step: any, mode: box, unit_of_measurement: kWh}
    limit_kw:
      name: Power
      description: Its most, either way, as in --limit-kw.
      selector:
        number: {min: 0.1, max: 1000, step: any, mode: box, unit_of_measurement: kW}
    efficiency:
      name: Efficiency
      description: Of a round trip, as in --efficiency.
      default: 1
      selector:
        number: {min: 0.1, max: 1, step: any, mode: box}
    slot_minutes:
      name: Length of a slot
      description: It offers what it can keep up for this long.
      default: 15
      selector:
        number: {min: 0.1, max: 1440, step: any, mode: box, unit_of_measurement: min}

# No run waits for the end of an order, so a release is never held up. The timer keeps the time.
mode: queued
max: 100

trigger_variables:
  topics: !input topics

triggers:
  - {id: set_point, trigger: mqtt, topic: "{{ topics }}/set_point", qos: 1}
  - {id: ended, trigger: state, entity_id: !input timer, from: active}
  - {id: ended, trigger: homeassistant, event: start}
  - {id: shutdown, trigger: homeassistant, event: shutdown}
  - {id: offer, trigger: mqtt, topic: "{{ topics }}/status", payload: online}
  # The charge is sent just before any slot can end.
  - {id: offer, trigger: time_pattern, seconds: 55}

variables:
  timer: !input timer
  slot: !input slot
  charge: !input charge
  energy_kwh: !input energy_kwh
  limit_kw: !input limit_kw
  efficiency: !input efficiency
  slot_minutes: !input slot_minutes

actions:
  # These are read when a run's turn comes, which may be later than its trigger.
  - variables:
      point: "{{ trigger.payload_json if trigger.payload_json is mapping else {} }}"
      now_s: "{{ now().timestamp() }}"
      end_s: "{{ as_timestamp(point.get('until'), 0) }}"
      usable: "{{ is_number(states(charge)) and trigger.id != 'shutdown' }}"
      stored_kwh: "{{ energy_kwh * ([0, states(charge) | float(0), 100] | sort)[1] / 100 }}"
      out_kwh: "{{ stored_kwh * sqrt(efficiency) if usable else 0 }}"
      in_kwh: "{{ (energy_kwh - stored_kwh) / sqrt(efficiency) if usable else 0 }}"

  - choose:
      - alias: A release, unless it is of an earlier slot. Cancelling the timer triggers the stop.
        conditions: "{{ point.get('released', false) and point.slot >= states(slot) | int(0) }}"
        sequence:
          - {action: timer.cancel, target: {entity_id: !input timer}}

      - alias: An order that has an end, and has not reached it
        conditions: "{{ not point.get('released', false) and end_s > now_s }}"
        sequence:
          - variables:
              hours: "{{ (end_s - now_s) / 3600 }}"
              cut_kw: "{{ [limit_kw, out_kwh / hours] | min }}"
              raise_kw: "{{ [limit_kw, in_kwh / hours] | min }}"
              kw: "{{ ([0 - raise_kw, point.set_point_kw, cut_kw] | sort)[1] | round(3) }}"
          # The timer starts first, so that an order ends even if a later step fails.
          - action: timer.start
            target: {entity_id: !input timer}
            data: {duration: "{{ [1, end_s | int - now_s | int] | max }}"}
          - action: input_text.set_value
            target: {entity_id: !input slot}
            data: {value: "{{ point.slot }}"}
          - sequence: !input follow
          - action: mqtt.publish
            data:
              topic: "{{ topics }}/delivered"
              payload: "{{ {'slot': point.slot, 'delivered_kw': kw} | to_json }}"

      - alias: No order is in force, or nothing will be there to end it
        conditions: >-
          {{ trigger.id == 'shutdown' or (trigger.id == 'ended' and not is_state(timer, 'active')) }}
        sequence: !input stop

  # Just after a set-point, the present charge is no guide to that at the next slot.
  - condition: template
    value_template: "{{ trigger.id != 'set_point' }}"
  - action: mqtt.publish
    data:
      topic: "{{ topics }}/offer"
      retain: true
      payload: >-
        {% set offer = {
          'cut_kw': [limit_kw, 60 * out_kwh / slot_minutes] | min,
          'raise_kw': [limit_kw, 60 * in_kwh / slot_minutes] | min,
        } %}
        {{ (dict(offer, stored_kwh=stored_kwh) if usable else offer) | to_json }}
