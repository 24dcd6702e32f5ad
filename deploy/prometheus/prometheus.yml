global: {scrape_interval: 15s, evaluation_interval: 15s}
rule_files: [rules.yml]
alerting:
  alertmanagers:
    - static_configs: [{targets: ["alertmanager:9093"]}]
scrape_configs:
  - job_name: sapwood
    # A service's name resolves to all of its replicas.
    dns_sd_configs: [{names: [scorer, evolver, console, notifier], type: A, port: 8700}]
