# One leads and one stands by. Each first runs `sapwood init`, so that every release creates its
# topics. A Job could not do that, since its image cannot be changed.
apiVersion: apps/v1
kind: Deployment
metadata: {name: sapwood-evolver}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: sapwood, app.kubernetes.io/component: evolver}
  template:
    metadata:
      labels: {app.kubernetes.io/name: sapwood, app.kubernetes.io/component: evolver}
      annotations: {prometheus.io/scrape: 'true', prometheus.io/port: '8700'}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
      - name: init
        image: sapwood:0.4.0
        args: [init]
        envFrom:
        - configMapRef: {name: sapwood}
        volumeMounts:
        - {name: secrets, mountPath: /run/secrets/sapwood, readOnly: true}
        resources:
          requests: {cpu: 100m, memory: 512Mi}
          limits: {memory: 3Gi}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
      containers:
      - name: evolver
        image: sapwood:0.4.0
        args: [evolver, --host, 0.0.0.0, --port, '8700']
        envFrom:
        - configMapRef: {name: sapwood}
        volumeMounts:
        - {name: secrets, mountPath: /run/secrets/sapwood, readOnly: true}
        resources:
          requests: {cpu: 100m, memory: 512Mi}
          limits: {memory: 3Gi}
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
