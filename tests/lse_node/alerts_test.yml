# Each alert is quiet just before it is due, and firing just after.
rule_files: [../../docs/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="flexpact"}', values: 1x9 0x60}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 11m, exp_samples: []}
      - expr: count(ALERTS{alertname="FlexpactDown", alertstate="firing"})
        eval_time: 13m
        exp_samples: [{labels: '{}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'flexpact_healthy', values: 1x9 0x60}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 10m, exp_samples: []}
      - expr: count(ALERTS{alertname="FlexpactNotDispatching", alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: '{}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'flexpact_alarm', values: 0x9 1x60}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 9m, exp_samples: []}
      - expr: count(ALERTS{alertname="FlexpactAlarm", alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: '{}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'flexpact_missed_slots_total', values: 3x9 4x60}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 9m, exp_samples: []}
      - expr: count(ALERTS{alertname="FlexpactMissedSlots", alertstate="firing"})
        eval_time: 11m
        exp_samples: [{labels: '{}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'flexpact_customers{state="silent"}', values: 0x9 2x60}
      - {series: 'flexpact_customers{state="paused"}', values: 5x70}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 39m, exp_samples: []}
      - expr: count(ALERTS{alertname="FlexpactCustomersNotDelivering", alertstate="firing"})
        eval_time: 41m
        exp_samples: [{labels: '{}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'flexpact_feeder_loading_ratio', values: 0.8x9 0.95x60}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 39m, exp_samples: []}
      - expr: count(ALERTS{alertname="FlexpactFeederNearLimit", alertstate="firing"})
        eval_time: 41m
        exp_samples: [{labels: '{}', value: 1}]
