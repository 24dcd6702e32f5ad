# The autoscaler needs a metrics adapter that serves sapwood_lag_messages as an external metric.
# Keep maxReplicas at or below the readings topic's partition count.
apiVersion: apps/v1
kind: Deployment
metadata: {name: sapwood-scorer}
spec:
  strategy: {type: Recreate}  # An old scorer cannot take a partition over from a new one.
  selector:
    matchLabels: {app.kubernetes.io/name: sapwood, app.kubernetes.io/component: scorer}
  template:
    metadata:
      labels: {app.kubernetes.io/name: sapwood, app.kubernetes.io/component: scorer}
      annotations: {prometheus.io/scrape: 'true', prometheus.io/port: '8700'}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
      - name: scorer
        image: sapwood:0.4.0
        args: [scorer, --host, 0.0.0.0, --port, '8700']
        envFrom:
        - configMapRef: {name: sapwood}
        env:
        - {name: SAPWOOD_MAX_SENSORS, value: '250000'}  # About 3 GiB at most; raise it with the limit.
        volumeMounts:
        - {name: secrets, mountPath: /run/secrets/sapwood, readOnly: true}
        resources:
          requests: {cpu: '1', memory: 1Gi}
          limits: {memory: 4Gi}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        ports:
        - {name: http, containerPort: 8700}
        startupProbe:
          httpGet: {path: /healthz, port: http}
          periodSeconds: 10
          timeoutSeconds: 3
          failureThreshold: 30
        livenessProbe:
          httpGet: {path: /healthz, port: http}
          periodSeconds: 10
          timeoutSeconds: 3
          failureThreshold: 60
        readinessProbe:
          httpGet: {path: /readyz, port: http}
          periodSeconds: 10
          timeoutSeconds: 3
      volumes:
      - name: secrets
        secret: {secretName: sapwood}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: sapwood-scorer}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: sapwood-scorer}
  minReplicas: 2
  maxReplicas: 6
  metrics:
  - type: External
    external:
      metric: {name: sapwood_lag_messages}
      target: {type: AverageValue, averageValue: 100k}
  behavior:
    scaleDown: {stabilizationWindowSeconds: 1800}
