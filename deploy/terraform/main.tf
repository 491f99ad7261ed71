# Uploads an archive's code and your settings, and deploys the archive's template with CloudFormation.

terraform {
  required_version = ">= 1.5"
  required_providers {
    aws      = { source = "hashicorp/aws", version = ">= 6.0" }
    external = { source = "hashicorp/external", version = ">= 2.3" }
  }
}

data "aws_region" "current" {}

# Refuses a damaged archive, a wrong parameter, and settings that fail `countersign config check`.
data "external" "checked" {
  program = ["python3", "${var.archive}/countersign-stack", "prepare"]
  query = {
    name       = var.name
    config     = var.config
    parameters = jsonencode(var.parameters)
    region     = data.aws_region.current.region
  }
}

locals {
  checked  = data.external.checked.result
  binaries = toset([for file in fileset("${var.archive}/functions", "*.zip") : trimsuffix(file, ".zip")])
  template = replace(local.checked.template, "s3://BUCKET/", "s3://${aws_s3_bucket.code.bucket}/")
}

resource "aws_s3_bucket" "code" {
  bucket_prefix = "countersign-"
  tags          = var.tags
  # The checks wait for the apply if a parameter is not known in the plan. Even then, they come first.
  depends_on = [data.external.checked]
}

# A failed update goes back to the old objects, so each is kept until the stack has taken the new one.
resource "aws_s3_object" "function" {
  for_each = local.binaries
  bucket   = aws_s3_bucket.code.bucket
  key      = jsondecode(local.checked.function_keys)[each.key]
  source   = "${var.archive}/functions/${each.key}.zip"
  lifecycle {
    create_before_destroy = true
  }
}

resource "aws_s3_object" "settings" {
  bucket         = aws_s3_bucket.code.bucket
  key            = local.checked.settings_key
  content_base64 = local.checked.settings_base64
  lifecycle {
    create_before_destroy = true
  }
}

resource "aws_s3_object" "template" {
  bucket  = aws_s3_bucket.code.bucket
  key     = "${sha256(local.checked.template)}.json"
  content = local.template
  lifecycle {
    create_before_destroy = true
  }
}

resource "aws_cloudformation_stack" "this" {
  name         = var.name
  template_url = "https://${aws_s3_bucket.code.bucket_regional_domain_name}/${aws_s3_object.template.key}"
  parameters   = jsondecode(local.checked.parameters)
  capabilities = ["CAPABILITY_AUTO_EXPAND", "CAPABILITY_IAM"]
  tags         = var.tags
  depends_on   = [aws_s3_object.function, aws_s3_object.settings]
}
