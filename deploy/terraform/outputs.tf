output "api_url" {
  description = "The API's address."
  value       = aws_cloudformation_stack.this.outputs["ApiUrl"]
}

output "outputs" {
  description = "Every output of the stack, such as RootSecretArn and DomainTarget."
  value       = aws_cloudformation_stack.this.outputs
}
