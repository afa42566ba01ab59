apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: cwfa-store
spec:
  # Workers on any node write to it. Add storageClassName if the default class cannot do this.
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 10Gi
