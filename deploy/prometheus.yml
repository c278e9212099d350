# A Prometheus configuration that scrapes the API with a key, and loads the alert rules.
#
# Put the value of TEC_READ_KEY into the file named below, readable only by Prometheus's user.
# Relative paths start at this file's folder.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: tec # The rule TecTargetDown expects this name.
    authorization:
      type: Bearer
      credentials_file: /etc/prometheus/tec-read-key
    # List each `tec serve`, and not a load balancer: each one counts only its own requests.
    static_configs:
      - targets: ["127.0.0.1:8000"]
