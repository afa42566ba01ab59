# A place to run `cwfa` with `kubectl exec`, with a certificate and the store. Jobs outlive it.
apiVersion: v1
kind: Pod
metadata:
  name: cwfa-client
  labels:
    app.kubernetes.io/part-of: cwfa
spec:
  automountServiceAccountToken: false
  terminationGracePeriodSeconds: 1  # as process 1, sleep ignores SIGTERM
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    fsGroup: 1000
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: client
      image: cwfa-dask
      imagePullPolicy: IfNotPresent
      command: [sleep, infinity]
      envFrom:
        - configMapRef: {name: cwfa}
      resources:
        requests: {cpu: 100m, memory: 1Gi}
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: tls, mountPath: /tls, readOnly: true}
        - {name: store, mountPath: /store}
  volumes:
    - name: tls
      secret:
        secretName: cwfa-tls
        items:
          - {key: ca.pem, path: ca.pem}
          - {key: client.pem, path: own.pem}
          - {key: client.key, path: own.key}
    - name: store
      persistentVolumeClaim: {claimName: cwfa-store}
