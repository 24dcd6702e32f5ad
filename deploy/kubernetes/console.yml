# Unready pods stay reachable, so that the console can say when Kafka is away.
apiVersion: apps/v1
kind: Deployment
metadata: {name: sapwood-console}
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: sapwood, app.kubernetes.io/component: console}
  template:
    metadata:
      labels: {app.kubernetes.io/name: sapwood, app.kubernetes.io/component: console}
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
      - name: console
        image: sapwood:0.4.0
        args: [console, --host, 0.0.0.0, --port, '8700']
        envFrom:
        - configMapRef: {name: sapwood}
        volumeMounts:
        - {name: secrets, mountPath: /run/secrets/sapwood, readOnly: true}
        resources:
          requests: {cpu: 100m, memory: 512Mi}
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
apiVersion: v1
kind: Service
metadata: {name: sapwood-console}
spec:
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: sapwood, app.kubernetes.io/component: console}
  ports:
  - {name: http, port: 80, targetPort: http}
