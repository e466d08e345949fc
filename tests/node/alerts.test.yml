# For `promtool test rules`: every alert fires for a sick node, and none for a healthy one.
rule_files: [../../contrib/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="sick", job="kith"}', values: 0+0x30 }
      - { series: 'up{instance="well", job="kith"}', values: 1+0x30 }
      - { series: 'kith_database_errors_total{instance="sick"}', values: 0+1x30 }
      - { series: 'kith_database_errors_total{instance="well"}', values: 3+0x30 }
      - { series: 'kith_votes_total{instance="sick", outcome="no_quorum"}', values: 0+1x30 }
      - { series: 'kith_votes_total{instance="well", outcome="approved"}', values: 0+1x30 }
      - { series: 'kith_http_requests_total{instance="sick", route="/token", status="503"}', values: 0+9x30 }
      - { series: 'kith_http_requests_total{instance="well", route="/token", status="503"}', values: 0+1x30 }
      - { series: 'kith_http_requests_total{instance="well", route="/token", status="200"}', values: 0+99x30 }
      - { series: 'kith_peer_lag_seconds{instance="sick"}', values: 0+60x30 }
      - { series: 'kith_peer_lag_seconds{instance="well"}', values: 0.02+0x30 }
      - { series: 'kith_stale{instance="sick"}', values: 1+0x30 }
      - { series: 'kith_stale{instance="well"}', values: 0+0x30 }
      - { series: 'kith_peer_clock_skew_seconds{instance="sick"}', values: -3600+0x30 }
      - { series: 'kith_peer_clock_skew_seconds{instance="well"}', values: 0.1+0x30 }
      - { series: 'kith_sign_in_failures_total{instance="sick"}', values: 0+600x30 }
      - { series: 'kith_sign_in_failures_total{instance="well"}', values: 0+2x30 }
      - { series: 'kith_connections_shed_total{instance="sick"}', values: 0+600x30 }
      - { series: 'kith_connections_shed_total{instance="well"}', values: 5+0x30 }
      - { series: 'kith_config_reload_failed{instance="sick"}', values: 1+0x30 }
      - { series: 'kith_config_reload_failed{instance="well"}', values: 0+0x30 }
      - { series: 'kith_tls_certificate_expiry_timestamp_seconds{instance="sick"}', values: 86400+0x30 }
      - { series: 'kith_tls_certificate_expiry_timestamp_seconds{instance="well"}', values: 8640000+0x30 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - { labels: '{instance="sick"}', value: 11 }
