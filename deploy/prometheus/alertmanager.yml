route:
  receiver: on-call
  group_by: [alertname, group]
  routes:
    - matchers: ['episode != ""']
      group_by: [episode]  # One page for each event, however many sensors are in it.
receivers:
  - name: on-call  # Add your pager, mail or chat here.
