apiVersion: 1
providers:
  - {name: Sapwood, folder: Sapwood, type: file, options: {path: /etc/grafana/dashboards}}
