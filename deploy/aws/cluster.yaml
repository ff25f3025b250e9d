# For AWS ParallelCluster 3. fcix_aws/files.py puts a value in place of each $name.
Region: $region
Image:
  Os: ubuntu2404
Imds:
  ImdsSupport: v2.0

HeadNode:
  InstanceType: $head_type
  Networking:
    SubnetId: $subnet
  Ssh:
    KeyName: $key
    AllowedIps: $allowed_ips
  Iam: &access
    # Only these prefixes of one bucket, and writing only under results/.
    S3Access:
      - BucketName: $bucket
        KeyName: setup/*
      - BucketName: $bucket
        KeyName: prices/*
      # For inputs directly in prices/, s3fs first asks whether "prices" is itself an object.
      - BucketName: $bucket
        KeyName: prices
      - BucketName: $bucket
        KeyName: results/*
        EnableWriteAccess: true
    # Listing is a right on the bucket itself, which S3Access gives only with all of its objects.
    AdditionalIamPolicies:
      - Policy: $listing_policy
  CustomActions:
    OnNodeConfigured:
      Script: $setup_script
      Args: $setup_arguments

SharedStorage:
  - Name: shared
    StorageType: Ebs
    MountDir: /shared
    EbsSettings:
      Size: $shared_gib
      Encrypted: true

Monitoring:
  Logs:
    # These logs outlive the cluster, so that they can explain one that failed to start.
    CloudWatch:
      RetentionInDays: $log_days

Scheduling:
  Scheduler: slurm
  SlurmSettings:
    EnableMemoryBasedScheduling: true
    ScaledownIdletime: $idle_minutes
  SlurmQueues:
    # The driver holds the scheduler, so it must not be on a spot instance.
    - Name: driver
      CapacityType: ONDEMAND
      Networking: &network
        SubnetIds: [$subnet]
      Iam: *access
      # The driver's clean-up job names no memory, and would otherwise wait for an empty node.
      CustomSlurmSettings:
        DefMemPerCPU: 256
      ComputeResources:
        - Name: general
          InstanceType: $driver_type
          MinCount: 0
          MaxCount: 1
    - Name: spot
      CapacityType: SPOT
      AllocationStrategy: price-capacity-optimized
      Networking: *network
      Iam: *access
      ComputeResources:
        - Name: general
          Instances: $worker_instances
          MinCount: 0
          MaxCount: $workers
