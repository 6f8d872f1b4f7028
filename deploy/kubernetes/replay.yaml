# Needs a claim named citestream-input that holds the snapshot. A restarted pod resumes.
apiVersion: batch/v1
kind: Job
metadata:
  name: citestream-replay
spec:
  template:
    metadata:
      labels: {app: citestream, service: replay}
    spec:
      enableServiceLinks: false  # they would set CITESTREAM_* variables
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 60
      restartPolicy: OnFailure
      volumes:
        - name: input
          persistentVolumeClaim: {claimName: citestream-input, readOnly: true}
      containers:
        - name: replay
          image: citestream
          args: [replay, /input, --workers, "2"]
          envFrom:
            - configMapRef: {name: citestream}
            - secretRef: {name: citestream, optional: true}
          ports: [{name: metrics, containerPort: 9100}]
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: input, mountPath: /input, readOnly: true}]
