AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Countersign, one-time codes for phone numbers and e-mail addresses

Parameters:
  Stage:
    Type: String
    Default: production
    AllowedValues: [production, staging]
  EmailFrom:
    Type: String
    Default: ""
    AllowedPattern: '^(.+@.+)?$'
    Description: The sender of e-mail, at an identity that SES has verified. Leave it empty, and no SES resource is made.
  DomainName:
    Type: String
    Default: ""
    AllowedPattern: '^(([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)+[a-z][a-z0-9-]*[a-z0-9])?$'
    ConstraintDescription: must be a host name in lower case, such as auth.example.com
    Description: Your own domain for the API. It needs CertificateArn.
  CertificateArn:
    Type: String
    Default: ""
    AllowedPattern: '^(arn:[a-z-]+:acm:[a-z0-9-]+:\d{12}:certificate/[\w-]+)?$'
    ConstraintDescription: must be the ARN of a certificate in ACM
    Description: A certificate for DomainName, in the stack's region.
  PublicUrl:
    Type: String
    Default: ""
    AllowedPattern: "^(https://[^?#]*[^/?#])?$"
    ConstraintDescription: must start with https:// and have no query or closing slash
    Description: The address that callers use, if you put a CDN or a proxy in front. It is then the issuer of every token.
  Accounts:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: Set it to false if you have your own user table and want codes only.
  TwilioCompat:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Set it to true to serve Twilio Verify's routes.
  Architecture:
    Type: String
    Default: x86_64
    AllowedValues: [x86_64, arm64]
    Description: The functions' processor. make deploy builds for it.
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 3653]
  AlarmEmail:
    Type: String
    Default: ""
    AllowedPattern: '^([^@\s]+@[^@\s]+)?$'
    Description: An address to subscribe to the alarms' topic. It must confirm the mail that SNS sends.
  MinConversionPercent:
    Type: Number
    Default: 50
    MinValue: 0
    MaxValue: 100
    Description: The alarm goes off when fewer of an hour's codes are verified. Set it a little under your usual rate.
  GitHubRepository:
    Type: String
    Default: ""
    AllowedPattern: '^([\w.@-]+/[\w.@-]+)?$'
    ConstraintDescription: must be owner/name, or owner@id/name@id
    Description: The repository whose workflow may update the functions' code, as its OIDC subject spells it (acme/auth or acme@1234/auth@5678).
  SettingsFile:
    Type: String
    Default: countersign.toml
    AllowedValues: [countersign.toml, production.toml, staging.toml]
    Description: The file in config/ that the functions read. make deploy gives the stage's own, where there is one.
  SesSenderInSettings:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Whether the settings file has providers.ses.from, which stands in for EmailFrom. make deploy gives it.
  AwsSmsInSettings:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Whether a channel in the settings file lists aws_sms. make deploy gives it.
  Revision:
    Type: String
    Default: unknown
    Description: A digest of this file and the settings, which make deploy gives and the workflow checks.
  Build:
    Type: String
    Default: checkout
    Description: The version and digest of the archive that the code came from. The deployment tools give it.
  RestoredTableStream:
    Type: String
    Default: ""
    AllowedPattern: "^(arn:[^/]+:table/[^/]+/stream/[^/]+)?$"
    Description: The stream ARN of a table restored from a backup. The functions then use that table and not the stack's own.
  RequestsPerSecond:
    Type: Number
    Default: 100
    MinValue: 1
    Description: The gateway's limit for each route.
  Burst:
    Type: Number
    Default: 200
    MinValue: 1

Rules:
  DomainNeedsCertificate:
    RuleCondition: !Not [!Equals [!Ref DomainName, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref CertificateArn, ""]]
        AssertDescription: DomainName needs CertificateArn
  CertificateNeedsDomain:
    RuleCondition: !Not [!Equals [!Ref CertificateArn, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref DomainName, ""]]
        AssertDescription: CertificateArn needs DomainName

Conditions:
  HasMail: !Or [!Not [!Equals [!Ref EmailFrom, ""]], !Equals [!Ref SesSenderInSettings, "true"]]
  HasAwsSms: !Equals [!Ref AwsSmsInSettings, "true"]
  HasDomain: !Not [!Equals [!Ref DomainName, ""]]
  HasAccounts: !Equals [!Ref Accounts, "true"]
  HasPublicUrl: !Not [!Equals [!Ref PublicUrl, ""]]
  HasTwilioCompat: !Equals [!Ref TwilioCompat, "true"]
  HasAlarmEmail: !Not [!Equals [!Ref AlarmEmail, ""]]
  HasGitHubRepository: !Not [!Equals [!Ref GitHubRepository, ""]]
  IsRestored: !Not [!Equals [!Ref RestoredTableStream, ""]]

Globals:
  Function:
    Runtime: provided.al2023
    Handler: bootstrap
    Architectures: [!Ref Architecture]
    MemorySize: 256
    Timeout: 28
    Layers: [!Ref Settings]
    Environment:
      Variables:
        OTP_ENV: !Ref Stage
        OTP_STACK: !Ref AWS::StackName
        OTP_TABLE: !If [IsRestored, !Select [1, !Split [/, !Ref RestoredTableStream]], !Ref Table]
        OTP_CONFIG: !Sub /opt/${SettingsFile}
        OTP_PUBLIC_URL: !If [HasPublicUrl, !Ref PublicUrl, !If [HasDomain, !Sub "https://${DomainName}", !GetAtt Api.ApiEndpoint]]
        OTP_SECRET_IDS: !Sub ${RootSecret},${ProviderSecret}
        OTP_ACCOUNTS: !Ref Accounts
        OTP_EMAIL_FROM: !Ref EmailFrom
        OTP_SES_CONFIGURATION_SET: !If [HasMail, !Ref MailConfiguration, ""]
        OTP_SMS_CONFIGURATION_SET: !If [HasAwsSms, !Ref SmsConfiguration, ""]
        # Leave these empty, which counts as unset. `sam local` overrides only what is declared.
        AWS_ENDPOINT_URL: ""
        OTP_SECRET: ""
        OTP_RSA_KEY: ""
        OTP_TOTP_KEY: ""
        OTP_API_KEY: ""
        OTP_ADMIN_KEY: ""
        OTP_USERS_KEY: ""
        OTP_PROXY_KEY: ""
        OTP_VOICE_KEY: ""
        OTP_TWILIO_COMPAT_KEY: ""
        OTP_WEBHOOK_SECRET: ""
        OTP_TELEGRAM_URL: ""
        OTP_TELEGRAM_BOT: ""
        TELEGRAM_BOT_TOKEN: ""
        TELEGRAM_WEBHOOK_SECRET: ""
        OTP_TELEGRAM_GATEWAY_URL: ""
        TELEGRAM_GATEWAY_TOKEN: ""
        SUPABASE_HOOK_SECRET: ""

Resources:
  Table:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - { AttributeName: pk, AttributeType: S }
        - { AttributeName: sk, AttributeType: S }
        - { AttributeName: ownerPk, AttributeType: S }
        - { AttributeName: ownerSk, AttributeType: S }
        - { AttributeName: timePk, AttributeType: S }
        - { AttributeName: timeSk, AttributeType: S }
      KeySchema:
        - { AttributeName: pk, KeyType: HASH }
        - { AttributeName: sk, KeyType: RANGE }
      GlobalSecondaryIndexes:
        - IndexName: byOwner
          KeySchema:
            - { AttributeName: ownerPk, KeyType: HASH }
            - { AttributeName: ownerSk, KeyType: RANGE }
          Projection: { ProjectionType: KEYS_ONLY }
        - IndexName: byTime
          KeySchema:
            - { AttributeName: timePk, KeyType: HASH }
            - { AttributeName: timeSk, KeyType: RANGE }
          Projection: { ProjectionType: KEYS_ONLY }
      TimeToLiveSpecification: { AttributeName: ttl, Enabled: true }
      StreamSpecification: { StreamViewType: NEW_AND_OLD_IMAGES }
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true }

  RootSecret:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: Countersign's root key, and OTP_API_KEY and OTP_ADMIN_KEY if you add them
      GenerateSecretString:
        SecretStringTemplate: "{}"
        GenerateStringKey: OTP_SECRET
        PasswordLength: 64
        ExcludePunctuation: true

  # Apart from the root secret, so that a function which sends nothing cannot read a provider's key.
  ProviderSecret:
    Type: AWS::SecretsManager::Secret
    Properties:
      Description: Countersign's keys for providers and webhooks, as a JSON object
      SecretString: "{}"

  # Apart from the others, so that only the auth function can open an authenticator app's secret.
  AuthSecret:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: Countersign's key for sealing authenticator apps' secrets
      GenerateSecretString:
        SecretStringTemplate: "{}"
        GenerateStringKey: OTP_TOTP_KEY
        PasswordLength: 64
        ExcludePunctuation: true

  MailEvents:
    Type: AWS::SNS::Topic
    Condition: HasMail

  MailEventsPolicy:
    Type: AWS::SNS::TopicPolicy
    Condition: HasMail
    Properties:
      Topics: [!Ref MailEvents]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: { Service: ses.amazonaws.com }
            Action: sns:Publish
            Resource: !Ref MailEvents
            Condition:
              StringEquals:
                AWS:SourceArn: !Sub arn:${AWS::Partition}:ses:${AWS::Region}:${AWS::AccountId}:configuration-set/${MailConfiguration}

  MailConfiguration:
    Type: AWS::SES::ConfigurationSet
    Condition: HasMail
    Properties:
      # SES's own list would keep even a password reset from someone who once complained.
      SuppressionOptions: { SuppressedReasons: [BOUNCE] }

  MailEventsDestination:
    Type: AWS::SES::ConfigurationSetEventDestination
    Condition: HasMail
    DependsOn: MailEventsPolicy
    Properties:
      ConfigurationSetName: !Ref MailConfiguration
      EventDestination:
        Enabled: true
        MatchingEventTypes: [delivery, bounce, complaint, reject]
        SnsDestination: { TopicARN: !Ref MailEvents }

  SmsEvents:
    Type: AWS::SNS::Topic
    Condition: HasAwsSms

  SmsEventsPolicy:
    Type: AWS::SNS::TopicPolicy
    Condition: HasAwsSms
    Properties:
      Topics: [!Ref SmsEvents]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: { Service: sms-voice.amazonaws.com }
            Action: sns:Publish
            Resource: !Ref SmsEvents
            Condition:
              StringEquals: { aws:SourceAccount: !Ref AWS::AccountId }

  SmsConfiguration:
    Type: AWS::SMSVOICE::ConfigurationSet
    Condition: HasAwsSms
    DependsOn: SmsEventsPolicy
    Properties:
      EventDestinations:
        - EventDestinationName: receipts
          Enabled: true
          MatchingEventTypes: [TEXT_ALL, VOICE_ALL]
          SnsDestination: { TopicArn: !Ref SmsEvents }

  DeadLetters:
    Type: AWS::SQS::Queue
    Properties:
      MessageRetentionPeriod: 1209600
      SqsManagedSseEnabled: true

  Settings:
    Type: AWS::Serverless::LayerVersion
    Properties:
      Description: Countersign's settings file
      ContentUri: config/
      RetentionPolicy: Delete

  # Not SAM's HttpApi: that one refers to the functions, which then could not be told its address.
  Api:
    Type: AWS::ApiGatewayV2::Api
    Properties:
      Name: !Ref AWS::StackName
      ProtocolType: HTTP

  ApiStage:
    Type: AWS::ApiGatewayV2::Stage
    Properties:
      ApiId: !Ref Api
      StageName: $default
      AutoDeploy: true
      DefaultRouteSettings:
        ThrottlingRateLimit: !Ref RequestsPerSecond
        ThrottlingBurstLimit: !Ref Burst

  ApiDomain:
    Type: AWS::ApiGatewayV2::DomainName
    Condition: HasDomain
    # The linter tries CertificateArn's empty default, which the rules above refuse beside a domain.
    Metadata: { cfn-lint: { config: { ignore_checks: [W1030] } } }
    Properties:
      DomainName: !Ref DomainName
      DomainNameConfigurations:
        - { CertificateArn: !Ref CertificateArn, EndpointType: REGIONAL, SecurityPolicy: TLS_1_2 }

  ApiMapping:
    Type: AWS::ApiGatewayV2::ApiMapping
    Condition: HasDomain
    Properties:
      ApiId: !Ref Api
      DomainName: !Ref ApiDomain
      Stage: !Ref ApiStage

  CorePolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: What every Countersign function needs
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          # A transaction is authorised by the actions in it.
          - Effect: Allow
            Action: [dynamodb:BatchGetItem, dynamodb:DeleteItem, dynamodb:PutItem, dynamodb:UpdateItem]
            Resource: !If [IsRestored, !Select [0, !Split [/stream/, !Ref RestoredTableStream]], !GetAtt Table.Arn]
          - Effect: Allow
            Action: secretsmanager:GetSecretValue
            Resource: !Ref RootSecret

  QueryPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: What a Countersign function needs to list history and jobs
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: dynamodb:Query
            Resource:
              - !If [IsRestored, !Select [0, !Split [/stream/, !Ref RestoredTableStream]], !GetAtt Table.Arn]
              - !Sub
                - ${Arn}/index/*
                - Arn: !If [IsRestored, !Select [0, !Split [/stream/, !Ref RestoredTableStream]], !GetAtt Table.Arn]

  # SAM's own stream events would allow reading every stream in the account.
  StreamPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: What Lambda needs to bring a Countersign function the table's stream
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [dynamodb:DescribeStream, dynamodb:GetRecords, dynamodb:GetShardIterator]
            Resource: !If [IsRestored, !Ref RestoredTableStream, !GetAtt Table.StreamArn]
          - Effect: Allow
            Action: dynamodb:ListStreams
            Resource: "*"
          - Effect: Allow
            Action: sqs:SendMessage
            Resource: !GetAtt DeadLetters.Arn

  SendPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: What a Countersign function needs to send messages
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          # Even without HasMail: a stack that is updated by sam deploy alone may have its sender in the settings.
          - Effect: Allow
            Action: ses:SendEmail
            Resource:
              - !Sub arn:${AWS::Partition}:ses:${AWS::Region}:${AWS::AccountId}:identity/*
              - !If
                - HasMail
                - !Sub arn:${AWS::Partition}:ses:${AWS::Region}:${AWS::AccountId}:configuration-set/${MailConfiguration}
                - !Ref AWS::NoValue
          - Effect: Allow
            Action: secretsmanager:GetSecretValue
            Resource: !Ref ProviderSecret
          # A phone number has no ARN, so this allows phones and no topic or app.
          - Effect: Allow
            Action: sns:Publish
            NotResource: !Sub arn:${AWS::Partition}:sns:*:*:*
          # SNS hands a text to End User Messaging under the caller's own role.
          - Effect: Allow
            Action: sms-voice:SendTextMessage
            Resource: "*"
            Condition:
              StringEquals: { aws:CalledViaLast: sns.amazonaws.com }
          # The settings may name any number, pool or protect configuration of the account, and feedback has no ARN.
          - !If
            - HasAwsSms
            - Effect: Allow
              Action: [sms-voice:PutMessageFeedback, sms-voice:SendTextMessage, sms-voice:SendVoiceMessage]
              Resource: "*"
            - !Ref AWS::NoValue

  OtpRequest:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: otp-request } }
    Properties:
      FunctionName: !Sub ${AWS::StackName}-otp-request
      LoggingConfig: { LogGroup: !Ref OtpRequestLogs }
      CodeUri: .
      Policies: [!Ref CorePolicy, !Ref SendPolicy]

  OtpVerify:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: otp-verify } }
    Properties:
      FunctionName: !Sub ${AWS::StackName}-otp-verify
      LoggingConfig: { LogGroup: !Ref OtpVerifyLogs }
      CodeUri: .
      Policies: [!Ref CorePolicy]
      Environment:
        Variables:
          OTP_SECRET_IDS: !Ref RootSecret

  OtpWorker:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: otp-worker } }
    Properties:
      FunctionName: !Sub ${AWS::StackName}-otp-worker
      LoggingConfig: { LogGroup: !Ref OtpWorkerLogs }
      CodeUri: .
      Policies: [!Ref CorePolicy, !Ref SendPolicy, !Ref StreamPolicy]

  OtpWorkerMapping:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref OtpWorker
      EventSourceArn: !If [IsRestored, !Ref RestoredTableStream, !GetAtt Table.StreamArn]
      StartingPosition: TRIM_HORIZON
      BatchSize: 25
      ParallelizationFactor: 10
      MaximumRetryAttempts: 3
      FunctionResponseTypes: [ReportBatchItemFailures]
      DestinationConfig: { OnFailure: { Destination: !GetAtt DeadLetters.Arn } }
      FilterCriteria:
        Filters:
          - Pattern: '{"eventName": ["INSERT"], "dynamodb": {"Keys": {"pk": {"S": [{"prefix": "JOB#send_"}]}}}}'

  # The same binary again, so that a slow webhook holds up no code. Lambda maps a stream to a function only once.
  OtpTasks:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: otp-worker } }
    Properties:
      FunctionName: !Sub ${AWS::StackName}-otp-tasks
      LoggingConfig: { LogGroup: !Ref OtpTasksLogs }
      CodeUri: .
      Policies:
        - !Ref CorePolicy
        - !Ref SendPolicy
        - !Ref QueryPolicy
        - !Ref StreamPolicy
        # To find the accounts that are not in the list of users yet.
        - Statement:
            - Effect: Allow
              Action: dynamodb:Scan
              Resource: !If [IsRestored, !Select [0, !Split [/stream/, !Ref RestoredTableStream]], !GetAtt Table.Arn]
      Events:
        Sweep:
          Type: Schedule
          Properties: { Schedule: rate(1 minute) }

  OtpTasksMapping:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref OtpTasks
      EventSourceArn: !If [IsRestored, !Ref RestoredTableStream, !GetAtt Table.StreamArn]
      StartingPosition: TRIM_HORIZON
      BatchSize: 100
      # A batch is summed before it is written, so waiting saves writes to the aggregates.
      MaximumBatchingWindowInSeconds: 1
      ParallelizationFactor: 4
      MaximumRetryAttempts: 3
      FunctionResponseTypes: [ReportBatchItemFailures]
      DestinationConfig: { OnFailure: { Destination: !GetAtt DeadLetters.Arn } }
      FilterCriteria:
        Filters:
          - Pattern: '{"eventName": ["INSERT"], "dynamodb": {"Keys": {"pk": {"S": [{"prefix": "JOB#task_"}]}}}}'
          - Pattern: '{"eventName": ["INSERT"], "dynamodb": {"Keys": {"sk": {"S": [{"prefix": "EVENT#"}, {"prefix": "AUDIT#"}]}}}}'
          - Pattern: '{"eventName": ["INSERT", "MODIFY"], "dynamodb": {"Keys": {"pk": {"S": [{"prefix": "DISPATCH#"}]}}}}'
          - Pattern: '{"eventName": ["INSERT"], "dynamodb": {"Keys": {"pk": {"S": [{"prefix": "USER#"}]}, "sk": {"S": ["-"]}}}}'
          - Pattern: '{"eventName": ["MODIFY"], "dynamodb": {"Keys": {"sk": {"S": [{"prefix": "REFUSED#"}]}}}}'

  Hooks:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: hooks } }
    Properties:
      FunctionName: !Sub ${AWS::StackName}-hooks
      LoggingConfig: { LogGroup: !Ref HooksLogs }
      CodeUri: .
      Policies: [!Ref CorePolicy, !Ref SendPolicy]
      DeadLetterQueue: { Type: SQS, TargetArn: !GetAtt DeadLetters.Arn }
      Environment:
        Variables:
          OTP_SES_TOPIC: !If [HasMail, !Ref MailEvents, ""]
          OTP_SMS_TOPIC: !If [HasAwsSms, !Ref SmsEvents, ""]

  # SAM's own SNS event can have no condition. These two have the names that it gives, so older stacks keep theirs.
  HooksMail:
    Type: AWS::SNS::Subscription
    Condition: HasMail
    Properties:
      TopicArn: !Ref MailEvents
      Protocol: lambda
      Endpoint: !GetAtt Hooks.Arn

  HooksMailPermission:
    Type: AWS::Lambda::Permission
    Condition: HasMail
    Properties:
      FunctionName: !Ref Hooks
      Action: lambda:InvokeFunction
      Principal: sns.amazonaws.com
      SourceArn: !Ref MailEvents

  HooksSms:
    Type: AWS::SNS::Subscription
    Condition: HasAwsSms
    Properties:
      TopicArn: !Ref SmsEvents
      Protocol: lambda
      Endpoint: !GetAtt Hooks.Arn

  HooksSmsPermission:
    Type: AWS::Lambda::Permission
    Condition: HasAwsSms
    Properties:
      FunctionName: !Ref Hooks
      Action: lambda:InvokeFunction
      Principal: sns.amazonaws.com
      SourceArn: !Ref SmsEvents

  Auth:
    Type: AWS::Serverless::Function
    Condition: HasAccounts
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: auth } }
    Properties:
      FunctionName: !Sub ${AWS::StackName}-auth
      LoggingConfig: { LogGroup: !Ref AuthLogs }
      CodeUri: .
      # For Argon2's sake: Lambda shares out CPU by memory.
      MemorySize: 1024
      Policies:
        - !Ref CorePolicy
        - !Ref SendPolicy
        - !Ref QueryPolicy
        - Statement:
            - Effect: Allow
              Action: dynamodb:ConditionCheckItem
              Resource: !If [IsRestored, !Select [0, !Split [/stream/, !Ref RestoredTableStream]], !GetAtt Table.Arn]
            - Effect: Allow
              Action: secretsmanager:GetSecretValue
              Resource: !Ref AuthSecret
      Environment:
        Variables:
          OTP_SECRET_IDS: !Sub ${RootSecret},${ProviderSecret},${AuthSecret}

  Admin:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: admin } }
    Properties:
      FunctionName: !Sub ${AWS::StackName}-admin
      LoggingConfig: { LogGroup: !Ref AdminLogs }
      CodeUri: .
      Policies:
        - !Ref CorePolicy
        - !Ref QueryPolicy
        # For unlocking an address that bounced. The list is the account's, and has no ARN.
        - Statement:
            - Effect: Allow
              Action: [ses:DeleteSuppressedDestination, ses:GetSuppressedDestination]
              Resource: "*"
      Environment:
        Variables:
          OTP_SECRET_IDS: !Ref RootSecret

  # A resource cannot share its name with a parameter.
  TwilioCompatFunction:
    Type: AWS::Serverless::Function
    Condition: HasTwilioCompat
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: twilio-compat } }
    Properties:
      FunctionName: !Sub ${AWS::StackName}-twilio-compat
      LoggingConfig: { LogGroup: !Ref TwilioCompatLogs }
      CodeUri: .
      Policies: [!Ref CorePolicy, !Ref SendPolicy]

  OtpRequestLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-otp-request
      RetentionInDays: !Ref LogRetentionDays

  OtpVerifyLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-otp-verify
      RetentionInDays: !Ref LogRetentionDays

  OtpWorkerLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-otp-worker
      RetentionInDays: !Ref LogRetentionDays

  OtpTasksLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-otp-tasks
      RetentionInDays: !Ref LogRetentionDays

  HooksLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-hooks
      RetentionInDays: !Ref LogRetentionDays

  AuthLogs:
    Type: AWS::Logs::LogGroup
    Condition: HasAccounts
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-auth
      RetentionInDays: !Ref LogRetentionDays

  AdminLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-admin
      RetentionInDays: !Ref LogRetentionDays

  TwilioCompatLogs:
    Type: AWS::Logs::LogGroup
    Condition: HasTwilioCompat
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-twilio-compat
      RetentionInDays: !Ref LogRetentionDays

  # Routes take any method, because the functions answer CORS preflights from `allowed_origins`.
  OtpRequestPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref OtpRequest
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*

  OtpRequestIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt OtpRequest.Arn
      PayloadFormatVersion: "2.0"

  OtpRequestRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /functions/v1/otp-request
      Target: !Sub integrations/${OtpRequestIntegration}

  # A route's key cannot end in a slash, but this matches a path that does.
  OtpRequestSlashRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /functions/v1/otp-request/{proxy+}
      Target: !Sub integrations/${OtpRequestIntegration}

  # The gateway prefers these two to BackendRoute, which is less specific.
  RelayRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /api/v1/relay
      Target: !Sub integrations/${OtpRequestIntegration}

  RelayReportRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /api/v1/relay/{proxy+}
      Target: !Sub integrations/${OtpRequestIntegration}

  SupabaseRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: POST /hooks/supabase/{proxy+}
      Target: !Sub integrations/${OtpRequestIntegration}

  OtpVerifyPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref OtpVerify
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*

  OtpVerifyIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt OtpVerify.Arn
      PayloadFormatVersion: "2.0"

  OtpVerifyRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /functions/v1/otp-verify
      Target: !Sub integrations/${OtpVerifyIntegration}

  OtpVerifySlashRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /functions/v1/otp-verify/{proxy+}
      Target: !Sub integrations/${OtpVerifyIntegration}

  JwksRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /.well-known/{proxy+}
      Target: !Sub integrations/${OtpVerifyIntegration}

  # The gateway prefers this to BackendRoute, which is less specific.
  ProofsRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /api/v1/proofs/{proxy+}
      Target: !Sub integrations/${OtpVerifyIntegration}

  HooksPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref Hooks
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*

  HooksIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt Hooks.Arn
      PayloadFormatVersion: "2.0"

  ReceiptsRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /receipts/{proxy+}
      Target: !Sub integrations/${HooksIntegration}

  TelegramRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: POST /telegram/{proxy+}
      Target: !Sub integrations/${HooksIntegration}

  AuthPermission:
    Type: AWS::Lambda::Permission
    Condition: HasAccounts
    Properties:
      FunctionName: !Ref Auth
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*

  AuthIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Condition: HasAccounts
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt Auth.Arn
      PayloadFormatVersion: "2.0"

  AuthRoute:
    Type: AWS::ApiGatewayV2::Route
    Condition: HasAccounts
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /auth/{proxy+}
      Target: !Sub integrations/${AuthIntegration}

  BackendRoute:
    Type: AWS::ApiGatewayV2::Route
    Condition: HasAccounts
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /api/v1/{proxy+}
      Target: !Sub integrations/${AuthIntegration}

  OpenIdRoute:
    Type: AWS::ApiGatewayV2::Route
    Condition: HasAccounts
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /oauth/{proxy+}
      Target: !Sub integrations/${AuthIntegration}

  AccountPageRoute:
    Type: AWS::ApiGatewayV2::Route
    Condition: HasAccounts
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /account
      Target: !Sub integrations/${AuthIntegration}

  AccountPageSlashRoute:
    Type: AWS::ApiGatewayV2::Route
    Condition: HasAccounts
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /account/{proxy+}
      Target: !Sub integrations/${AuthIntegration}

  AdminPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref Admin
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*

  AdminIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt Admin.Arn
      PayloadFormatVersion: "2.0"

  ConsoleRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /admin
      Target: !Sub integrations/${AdminIntegration}

  AdminRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /admin/{proxy+}
      Target: !Sub integrations/${AdminIntegration}

  ScriptRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /countersign.js
      Target: !Sub integrations/${AdminIntegration}

  ScriptSlashRoute:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /countersign.js/{proxy+}
      Target: !Sub integrations/${AdminIntegration}

  TwilioCompatPermission:
    Type: AWS::Lambda::Permission
    Condition: HasTwilioCompat
    Properties:
      FunctionName: !Ref TwilioCompatFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*

  TwilioCompatIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Condition: HasTwilioCompat
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt TwilioCompatFunction.Arn
      PayloadFormatVersion: "2.0"

  TwilioCompatRoute:
    Type: AWS::ApiGatewayV2::Route
    Condition: HasTwilioCompat
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /v2/{proxy+}
      Target: !Sub integrations/${TwilioCompatIntegration}

  Alarms:
    Type: AWS::SNS::Topic

  AlarmsSubscription:
    Type: AWS::SNS::Subscription
    Condition: HasAlarmEmail
    Properties:
      TopicArn: !Ref Alarms
      Protocol: email
      Endpoint: !Ref AlarmEmail

  ErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A request or a job failed on our side. The log line's faults say why.
      Namespace: Countersign
      MetricName: Errors
      Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  # A function that cannot start, or that times out, writes no metric of ours.
  LambdaErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A function crashed, timed out or could not start. Its log says why.
      Metrics:
        - { Id: errors, Expression: SUM(METRICS()) }
        - Id: otp_request
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-otp-request" }] }
            Period: 300
            Stat: Sum
        - Id: otp_verify
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-otp-verify" }] }
            Period: 300
            Stat: Sum
        - Id: otp_worker
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-otp-worker" }] }
            Period: 300
            Stat: Sum
        - Id: otp_tasks
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-otp-tasks" }] }
            Period: 300
            Stat: Sum
        - Id: hooks
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-hooks" }] }
            Period: 300
            Stat: Sum
        - Id: auth
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-auth" }] }
            Period: 300
            Stat: Sum
        - Id: admin
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-admin" }] }
            Period: 300
            Stat: Sum
        - Id: twilio_compat
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-twilio-compat" }] }
            Period: 300
            Stat: Sum
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  # A throttled call never starts, so it counts as neither an invocation nor an error.
  ThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Lambda refused a call for lack of concurrency. See A throttled stack in docs/runbook.md.
      Metrics:
        - { Id: throttles, Expression: SUM(METRICS()) }
        - Id: otp_request
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-otp-request" }] }
            Period: 300
            Stat: Sum
        - Id: otp_verify
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-otp-verify" }] }
            Period: 300
            Stat: Sum
        - Id: otp_worker
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-otp-worker" }] }
            Period: 300
            Stat: Sum
        - Id: otp_tasks
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-otp-tasks" }] }
            Period: 300
            Stat: Sum
        - Id: hooks
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-hooks" }] }
            Period: 300
            Stat: Sum
        - Id: auth
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-auth" }] }
            Period: 300
            Stat: Sum
        - Id: admin
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-admin" }] }
            Period: 300
            Stat: Sum
        - Id: twilio_compat
          ReturnData: false
          MetricStat:
            Metric: { Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{ Name: FunctionName, Value: !Sub "${AWS::StackName}-twilio-compat" }] }
            Period: 300
            Stat: Sum
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  # The average of this metric is the share of requests. One failed send is a 502, and is no reason to wake anyone.
  GatewayErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Over 1 % of callers get a 5xx. See A throttled stack in docs/runbook.md.
      Namespace: AWS/ApiGateway
      MetricName: 5xx
      Dimensions: [{ Name: ApiId, Value: !Ref Api }]
      Statistic: Average
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0.01
      EvaluationPeriods: 3
      DatapointsToAlarm: 2
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  SendSuccessAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Providers took under 99 % of messages. See Provider outage in docs/runbook.md.
      Metrics:
        - Id: percent
          Expression: IF(FILL(failed, 0) > 0, 100 * FILL(sent, 0) / (FILL(sent, 0) + FILL(failed, 0)), 100)
        - Id: sent
          ReturnData: false
          MetricStat:
            Metric: { Namespace: Countersign, MetricName: Sent, Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }] }
            Period: 300
            Stat: Sum
        - Id: failed
          ReturnData: false
          MetricStat:
            Metric: { Namespace: Countersign, MetricName: SendFailures, Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }] }
            Period: 300
            Stat: Sum
      ComparisonOperator: LessThanThreshold
      Threshold: 99
      EvaluationPeriods: 3
      DatapointsToAlarm: 2
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  ConversionAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Few codes are being verified, so they are not arriving or are being pumped. See docs/runbook.md.
      Metrics:
        # Among fewer than 50 codes, a low rate is chance.
        - Id: percent
          Expression: IF(sent >= 50, 100 * FILL(verified, 0) / sent, 100)
        - Id: sent
          ReturnData: false
          MetricStat:
            Metric: { Namespace: Countersign, MetricName: Sent, Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }] }
            Period: 3600
            Stat: Sum
        - Id: verified
          ReturnData: false
          MetricStat:
            Metric: { Namespace: Countersign, MetricName: Verified, Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }] }
            Period: 3600
            Stat: Sum
      ComparisonOperator: LessThanThreshold
      Threshold: !Ref MinConversionPercent
      EvaluationPeriods: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  BudgetAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A budget for paid messages is 80 % spent. See Pumping in docs/runbook.md.
      Namespace: Countersign
      MetricName: BudgetUsedPercent
      Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }]
      Statistic: Maximum
      Period: 300
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 80
      EvaluationPeriods: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  GuardAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The adaptive guard is refusing requests or asking for puzzles. See The guard is acting in docs/runbook.md.
      Namespace: Countersign
      MetricName: GuardStopped
      Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  RouteAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A route takes codes, and few or none are entered. See A route has collapsed in docs/runbook.md.
      Namespace: Countersign
      MetricName: RouteCollapsed
      Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  DeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Stream records or SES events failed every try, and are in the dead-letter queue.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{ Name: QueueName, Value: !GetAtt DeadLetters.QueueName }]
      Statistic: Maximum
      Period: 300
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  # In milliseconds. A code lasts five minutes by default, and a person gives up sooner.
  WorkerLagAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Queued codes wait over 30 seconds to be sent. See A slow worker in docs/runbook.md.
      Namespace: AWS/Lambda
      MetricName: IteratorAge
      Dimensions: [{ Name: FunctionName, Value: !Ref OtpWorker }]
      Statistic: Maximum
      Period: 60
      ComparisonOperator: GreaterThanThreshold
      Threshold: 30000
      EvaluationPeriods: 2
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  # Nobody is waiting at a form for this reader, so it may fall further behind.
  TasksLagAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Webhooks and statistics are over five minutes behind. See A slow worker in docs/runbook.md.
      Namespace: AWS/Lambda
      MetricName: IteratorAge
      Dimensions: [{ Name: FunctionName, Value: !Ref OtpTasks }]
      Statistic: Maximum
      Period: 60
      ComparisonOperator: GreaterThanThreshold
      Threshold: 300000
      EvaluationPeriods: 5
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  Dashboard:
    Type: AWS::CloudWatch::Dashboard
    Properties:
      # Dashboards' names are shared by all regions.
      DashboardName: !Sub ${AWS::StackName}-${AWS::Region}
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "alarm", "width": 24, "height": 2, "properties": {"title": "Alarms", "alarms": [
            "${ErrorsAlarm.Arn}", "${LambdaErrorsAlarm.Arn}", "${SendSuccessAlarm.Arn}",
            "${ConversionAlarm.Arn}", "${BudgetAlarm.Arn}", "${DeadLettersAlarm.Arn}",
            "${WorkerLagAlarm.Arn}", "${TasksLagAlarm.Arn}", "${GuardAlarm.Arn}",
            "${ThrottlesAlarm.Arn}", "${GatewayErrorsAlarm.Arn}"]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Codes", "region": "${AWS::Region}", "stat": "Sum", "period": 300, "metrics": [
              ["Countersign", "Sent", "Stack", "${AWS::StackName}"],
              ["Countersign", "Verified", "Stack", "${AWS::StackName}"],
              ["Countersign", "SendFailures", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Conversion, %", "region": "${AWS::Region}", "stat": "Sum", "period": 3600, "metrics": [
              [{"expression": "100 * FILL(verified, 0) / sent", "label": "Verified"}],
              ["Countersign", "Sent", "Stack", "${AWS::StackName}", {"id": "sent", "visible": false}],
              ["Countersign", "Verified", "Stack", "${AWS::StackName}", {"id": "verified", "visible": false}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Budget used, %", "region": "${AWS::Region}", "stat": "Maximum", "period": 300, "metrics": [
              ["Countersign", "BudgetUsedPercent", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 12, "height": 6, "properties": {"title": "The adaptive guard", "region": "${AWS::Region}",
            "stat": "Sum", "period": 300, "metrics": [
              ["Countersign", "GuardStopped", "Stack", "${AWS::StackName}"],
              ["Countersign", "GuardWatched", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Refusals and errors", "region": "${AWS::Region}", "stat": "Sum", "period": 300, "metrics": [
              ["Countersign", "Refusals", "Stack", "${AWS::StackName}"],
              ["Countersign", "Errors", "Stack", "${AWS::StackName}"],
              ["AWS/ApiGateway", "5xx", "ApiId", "${Api}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Latency, ms", "region": "${AWS::Region}", "stat": "p99", "period": 300, "metrics": [
              ["AWS/ApiGateway", "Latency", "ApiId", "${Api}"],
              ["AWS/ApiGateway", "Latency", "ApiId", "${Api}", {"stat": "p50"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Workers' lag, ms", "region": "${AWS::Region}", "stat": "Maximum", "period": 300, "metrics": [
              ["AWS/Lambda", "IteratorAge", "FunctionName", "${AWS::StackName}-otp-worker"],
              ["AWS/Lambda", "IteratorAge", "FunctionName", "${AWS::StackName}-otp-tasks"]]}}
        ]}

  # It can change code and no configuration, so a release cannot undo what the stack has set.
  ReleaseRole:
    Type: AWS::IAM::Role
    Condition: HasGitHubRepository
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal:
              Federated: !Sub arn:${AWS::Partition}:iam::${AWS::AccountId}:oidc-provider/token.actions.githubusercontent.com
            Action: sts:AssumeRoleWithWebIdentity
            Condition:
              StringEquals:
                token.actions.githubusercontent.com:aud: sts.amazonaws.com
                token.actions.githubusercontent.com:sub: !Sub repo:${GitHubRepository}:environment:${Stage}
      Policies:
        - PolicyName: release
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [cloudformation:DescribeStacks, cloudformation:ListStackResources]
                Resource: !Ref AWS::StackId
              # By name, since a prefix would also match a stack whose name starts with this one's.
              - Effect: Allow
                Action: [lambda:GetFunction, lambda:GetFunctionConfiguration, lambda:PublishVersion, lambda:UpdateFunctionCode]
                Resource:
                  - !GetAtt OtpRequest.Arn
                  - !GetAtt OtpVerify.Arn
                  - !GetAtt OtpWorker.Arn
                  - !GetAtt OtpTasks.Arn
                  - !GetAtt Hooks.Arn
                  - !GetAtt Admin.Arn
                  - !If [HasAccounts, !GetAtt Auth.Arn, !Ref AWS::NoValue]
                  - !If [HasTwilioCompat, !GetAtt TwilioCompatFunction.Arn, !Ref AWS::NoValue]
              # The smoke test has no route by which to reach these two.
              - Effect: Allow
                Action: lambda:InvokeFunction
                Resource: [!GetAtt OtpWorker.Arn, !GetAtt OtpTasks.Arn]

Outputs:
  ApiUrl:
    Value: !If [HasDomain, !Sub "https://${DomainName}", !GetAtt Api.ApiEndpoint]
  GatewayUrl:
    Value: !GetAtt Api.ApiEndpoint
  DomainTarget:
    Condition: HasDomain
    Description: Point DomainName at this, with a CNAME or an alias record.
    Value: !GetAtt ApiDomain.RegionalDomainName
  DomainHostedZoneId:
    Condition: HasDomain
    Description: For an alias record in Route 53.
    Value: !GetAtt ApiDomain.RegionalHostedZoneId
  TableName:
    Value: !If [IsRestored, !Select [1, !Split [/, !Ref RestoredTableStream]], !Ref Table]
  RootSecretArn:
    Value: !Ref RootSecret
  AuthSecretArn:
    Value: !Ref AuthSecret
  ProviderSecretArn:
    Value: !Ref ProviderSecret
  AlarmTopicArn:
    Value: !Ref Alarms
  DeadLettersUrl:
    Value: !Ref DeadLetters
  ReleaseRoleArn:
    Condition: HasGitHubRepository
    Value: !GetAtt ReleaseRole.Arn
  Revision:
    Value: !Ref Revision
  Build:
    Value: !Ref Build
