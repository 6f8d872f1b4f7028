# The watermarks are on a topic, so a follower needs no disk.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: citestream-follow-crossref
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: citestream, service: follow-crossref}
  template:
    metadata:
      labels: {app: citestream, service: follow-crossref}
    spec:
      enableServiceLinks: false  # they would set CITESTREAM_* variables
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 60
      containers:
        - name: follow
          image: citestream
          args: [follow, crossref]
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
            requests: {cpu: 100m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: citestream-follow-datacite
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: citestream, service: follow-datacite}
  template:
    metadata:
      labels: {app: citestream, service: follow-datacite}
    spec:
      enableServiceLinks: false  # they would set CITESTREAM_* variables
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 60
      containers:
        - name: follow
          image: citestream
          args: [follow, datacite]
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
            requests: {cpu: 100m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
