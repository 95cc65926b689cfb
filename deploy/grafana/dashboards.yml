apiVersion: 1
providers:
  - name: dyfor
    type: file
    options: {path: /etc/grafana/dashboards}
