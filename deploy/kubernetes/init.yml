apiVersion: batch/v1
kind: Job
metadata: {name: sapwood-init}
spec:
  ttlSecondsAfterFinished: 600
  template:
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
      - name: init
        image: sapwood:0.4.0
        args: [init]
        envFrom:
        - configMapRef: {name: sapwood}
        volumeMounts:
        - {name: secrets, mountPath: /run/secrets/sapwood, readOnly: true}
        resources:
          requests: {cpu: 100m, memory: 192Mi}
          limits: {memory: 512Mi}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
      volumes:
      - name: secrets
        secret: {secretName: sapwood}
      restartPolicy: OnFailure
