global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard look for jobs whose name holds "dyfor".
  - job_name: dyfor
    # A target for each address of Compose's service, or of Kubernetes' headless one.
    dns_sd_configs:
      - {names: [dyfor], type: A, port: 9464, refresh_interval: 5s}
