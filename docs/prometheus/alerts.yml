groups:
  - name: flexpact
    rules:
      - alert: FlexpactDown
        expr: up{job="flexpact"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The LSE does not answer. Check that flexpact operate is running.
      - alert: FlexpactNotDispatching
        expr: flexpact_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The LSE is stuck, or its feed is late. Run flexpact status.
      - alert: FlexpactAlarm
        expr: flexpact_alarm == 1
        labels: {severity: critical}
        annotations:
          summary: A slot passed the capacity, a feeder's limit or the mismatch's bound.
      - alert: FlexpactMissedSlots
        expr: increase(flexpact_missed_slots_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Slots were over before they could be signalled.
      - alert: FlexpactCustomersNotDelivering
        expr: sum without (state) (flexpact_customers{state=~"silent|failing"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Customers are silent, or deliver nothing. flexpact status names them.
      - alert: FlexpactFeederNearLimit
        expr: flexpact_feeder_loading_ratio >= 0.9
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A feeder is near its limit. flexpact status names it.
