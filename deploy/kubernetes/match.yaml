# Off until it is scaled up. Once it has run, the flow is not settled without it.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: citestream-match
spec:
  serviceName: citestream
  replicas: 0
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: citestream, service: match}
  template:
    metadata:
      labels: {app: citestream, service: match}
    spec:
      enableServiceLinks: false  # they would set CITESTREAM_* variables
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 60
      containers:
        - name: match
          image: citestream
          args: [process, match, --state, /state]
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
          volumeMounts: [{name: state, mountPath: /state}]
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1000Gi}
