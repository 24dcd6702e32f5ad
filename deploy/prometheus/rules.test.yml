rule_files: [rules.yml]
tests:
- interval: 1m
  input_series:
  - {series: 'sapwood_healthy{worker="scorer"}', values: 1x30 0x30}
  alert_rule_test:
  - alertname: SapwoodNoScorer
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodNoScorer
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: 'No scorer is making progress, so sensors are unwatched', runbook: docs/runbook.md#sapwoodnoscorer}
- interval: 1m
  input_series:
  - {series: 'sapwood_healthy{worker="console"}', values: 1x30 0x30}
  alert_rule_test:
  - alertname: SapwoodWorkerStuck
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodWorkerStuck
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning, worker: console}
      exp_annotations: {summary: A worker is running but makes no progress, runbook: docs/runbook.md#sapwoodworkerstuck}
- interval: 1m
  input_series:
  - {series: 'sapwood_lag_messages{partition="0"}', values: 10x30 200000x30}
  alert_rule_test:
  - alertname: SapwoodFallingBehind
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodFallingBehind
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: 'Scorers are more than 100,000 messages behind', runbook: docs/runbook.md#sapwoodfallingbehind}
- interval: 1m
  input_series:
  - {series: 'sapwood_readings_total{outcome="accepted"}', values: 0+10x30 300x30}
  - {series: 'sapwood_healthy{worker="scorer"}', values: 1x60}
  alert_rule_test:
  - alertname: SapwoodNoReadings
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodNoReadings
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: No readings have arrived for 20 minutes, runbook: docs/runbook.md#sapwoodnoreadings}
- interval: 1m
  input_series:
  - {series: 'sapwood_dead_letters_total{cause="not_json"}', values: _x40 50x20}
  alert_rule_test:
  - alertname: SapwoodDeadLetters
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodDeadLetters
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: Messages keep going to the dead-letter topic, runbook: docs/runbook.md#sapwooddeadletters}
- interval: 1m
  input_series:
  - {series: 'sapwood_losses_total{what="state"}', values: _x30 1x30}
  alert_rule_test:
  - alertname: SapwoodDataLost
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodDataLost
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning, what: state}
      exp_annotations: {summary: 'Readings or state were lost, or keys have moved', runbook: docs/runbook.md#sapwooddatalost}
- interval: 1m
  input_series:
  - {series: 'sapwood_leader{role="evolver"}', values: 1x30 0x30}
  alert_rule_test:
  - alertname: SapwoodNoEvolver
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodNoEvolver
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: 'No evolver leads, so verdicts teach nothing', runbook: docs/runbook.md#sapwoodnoevolver}
- interval: 1m
  input_series:
  - {series: 'sapwood_redis_up{worker="scorer"}', values: 1x30 0x30}
  alert_rule_test:
  - alertname: SapwoodRedisAway
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodRedisAway
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: 'Redis is not answering, so forests come from Kafka', runbook: docs/runbook.md#sapwoodredisaway}
- interval: 1m
  input_series:
  - {series: 'sapwood_notifications_total{receiver="webhook",outcome="failed"}', values: 0x30 0+5x30}
  alert_rule_test:
  - alertname: SapwoodNotificationsFailing
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodNotificationsFailing
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: critical, receiver: webhook}
      exp_annotations: {summary: Alerts are not reaching a receiver, runbook: docs/runbook.md#sapwoodnotificationsfailing}
- interval: 1m
  input_series:
  - {series: 'sapwood_readings_total{outcome="accepted"}', values: 0+10x60}
  - {series: 'sapwood_readings_total{outcome="late"}', values: 0x30 0+10x30}
  alert_rule_test:
  - alertname: SapwoodInputDropped
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodInputDropped
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: 'Over a fifth of the readings have times that teach nothing', runbook: docs/runbook.md#sapwoodinputdropped}
- interval: 1m
  input_series:
  - {series: 'sapwood_sensors{partition="0"}', values: 10x60}
  - {series: 'sapwood_unwatched_sensors{partition="0"}', values: 0x30 5x30}
  alert_rule_test:
  - alertname: SapwoodSilenceUnwatched
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodSilenceUnwatched
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: 'Over a fifth of the sensors would raise no silence', runbook: docs/runbook.md#sapwoodsilenceunwatched}
- interval: 1m
  input_series:
  - {series: 'sapwood_notifications_total{receiver="webhook",outcome="rejected"}', values: 0x30 1x30}
  alert_rule_test:
  - alertname: SapwoodNotificationsRejected
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodNotificationsRejected
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: 'A receiver has rejected some alerts', runbook: docs/runbook.md#sapwoodnotificationsrejected}
- interval: 1m
  input_series:
  - {series: 'sapwood_rules_unchecked_total{cause="silent"}', values: 0x20 0+5x60}
  alert_rule_test:
  - alertname: SapwoodRuleUnchecked
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodRuleUnchecked
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: 'A rule''s `when` cannot be checked, so the rule does not act', runbook: docs/runbook.md#sapwoodruleunchecked}
- interval: 1m
  input_series:
  - {series: 'sapwood_healthy{worker="notifier"}', values: 1x30 stale}
  alert_rule_test:
  - alertname: SapwoodNoNotifier
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodNoNotifier
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: 'No notifier is running, so nobody is paged', runbook: docs/runbook.md#sapwoodnonotifier}
- interval: 1m
  input_series:
  - {series: 'sapwood_skipped_records_total{topic="sapwood.rules"}', values: 0x30 1x30}
  alert_rule_test:
  - alertname: SapwoodRecordsSkipped
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodRecordsSkipped
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning, topic: sapwood.rules}
      exp_annotations: {summary: 'A worker has skipped records that it could not use', runbook: docs/runbook.md#sapwoodrecordsskipped}
- interval: 1m
  input_series:
  - {series: 'sapwood_machines_not_judged{cause="spread"}', values: 0x20 1x60}
  - {series: 'sapwood_machines_not_judged{cause="uncovered"}', values: 0x40 1x20 0x20}
  alert_rule_test:
  - alertname: SapwoodMachineNotJudged
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodMachineNotJudged
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning, cause: spread}
      exp_annotations: {summary: A machine is not being judged against its baseline, runbook: docs/runbook.md#sapwoodmachinenotjudged}
- interval: 1m
  input_series:
  - {series: 'sapwood_baselines{instance="leader"}', values: 2x90}
  - {series: 'sapwood_leader{instance="leader",role="evolver"}', values: 1x90}
  - {series: 'sapwood_baselines{instance="former"}', values: 3x90}
  - {series: 'sapwood_leader{instance="former",role="evolver"}', values: 0x90}
  - {series: 'sapwood_machines{state="healthy"}', values: 2x40 1x50}
  alert_rule_test:
  - alertname: SapwoodBaselineUnused
    eval_time: 39m
    exp_alerts: []
  - alertname: SapwoodBaselineUnused
    eval_time: 80m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: No scorer has the sensors of a machine with a baseline, runbook: docs/runbook.md#sapwoodbaselineunused}
- interval: 1m
  input_series:
  - {series: 'sapwood_notifications_total{receiver="notify_slack",outcome="login_refused"}', values: 0x30 1+1x30}
  alert_rule_test:
  - alertname: SapwoodLoginRefused
    eval_time: 25m
    exp_alerts: []
  - alertname: SapwoodLoginRefused
    eval_time: 32m
    exp_alerts:
    - exp_labels: {severity: critical, receiver: notify_slack}
      exp_annotations: {summary: "A receiver refuses the notifier's credential, so its pages wait", runbook: docs/runbook.md#sapwoodloginrefused}
- interval: 1m
  input_series:
  - {series: sapwood_split_groups, values: 0x30 2x30}
  alert_rule_test:
  - alertname: SapwoodGroupsSplit
    eval_time: 40m
    exp_alerts: []
  - alertname: SapwoodGroupsSplit
    eval_time: 58m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: "The readings' keys split some groups, which cannot be judged rightly", runbook: docs/runbook.md#sapwoodgroupssplit}
