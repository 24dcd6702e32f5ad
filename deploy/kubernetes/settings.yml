# Edit the addresses. docs/deployment.md shows how to create the secret `sapwood`.
apiVersion: v1
kind: ConfigMap
metadata: {name: sapwood}
data: {SAPWOOD_KAFKA: 'kafka:9092', SAPWOOD_REDIS: 'redis://redis:6379', SAPWOOD_ALERTMANAGER: 'http://alertmanager:9093',
  SAPWOOD_CONSOLE_URL: 'http://sapwood-console', SAPWOOD_CONSOLE_TOKEN_FILE: /run/secrets/sapwood/console-token}
