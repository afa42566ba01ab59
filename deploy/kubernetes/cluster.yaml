# Needs the Dask operator, the image and the Secret cwfa-tls. See docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: cwfa
data:
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/ca.pem
  # Each pod mounts its own pair under these names. The worker that drives a job is also a client.
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/own.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/own.key
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/own.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/own.key
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/own.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/own.key
  # On the shared volume, so that a new pod need not compile the kernels again.
  NUMBA_CACHE_DIR: /store/.numba-cache
  HTTP_ADDRESS: 127.0.0.1:8787
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: cwfa
  labels:
    app.kubernetes.io/part-of: cwfa  # the operator copies it to the pods
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        # No probes: the kubelet has no certificate, and cannot reach the pod's loopback.
        - name: scheduler
          image: cwfa-dask
          imagePullPolicy: IfNotPresent
          command: [dask, scheduler]
          args:
            - --protocol=tls
            - --host=0.0.0.0
            - --port=8786
            - --no-dashboard
            - --dashboard-address=$(HTTP_ADDRESS)
          envFrom:
            - configMapRef: {name: cwfa}
            - configMapRef: {name: cwfa-autoscaling, optional: true}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret:
            secretName: cwfa-tls
            items:
              - {key: ca.pem, path: ca.pem}
              - {key: scheduler.pem, path: own.pem}
              - {key: scheduler.key, path: own.key}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: cwfa
        dask.org/component: scheduler
      # The operator looks these up by name. The second answers only with autoscaling/.
      ports:
        - {name: tcp-comm, port: 8786, targetPort: 8786, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: 8787, protocol: TCP}
  worker:
    replicas: 2
    spec:
      automountServiceAccountToken: false
      securityContext: *pod-security
      containers:
        - name: worker
          image: cwfa-dask
          imagePullPolicy: IfNotPresent
          command: [dask, worker]
          args:
            - $(DASK_SCHEDULER_ADDRESS)
            - --host=$(POD_IP)
            # The operator sets this, and removes a retired worker's Deployment by it.
            - --name=$(DASK_WORKER_NAME)
            # Keep these two equal to the resources below.
            - --nthreads=2
            - --memory-limit=4GiB
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          envFrom:
            - configMapRef: {name: cwfa}
          env:
            # In place of the operator's tcp:// address.
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://cwfa-scheduler:8786"}
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext: *container-security
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: store, mountPath: /store}
      volumes:
        - name: tls
          secret:
            secretName: cwfa-tls
            items:
              - {key: ca.pem, path: ca.pem}
              - {key: worker.pem, path: own.pem}
              - {key: worker.key, path: own.key}
        - name: store
          persistentVolumeClaim: {claimName: cwfa-store}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cwfa
spec:
  podSelector: &members
    matchLabels:
      app.kubernetes.io/part-of: cwfa
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *members
