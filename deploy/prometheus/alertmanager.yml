route:
  receiver: on-call
  group_by: [alertname, group]
receivers:
  - name: on-call  # Add your pager, mail or chat here.
