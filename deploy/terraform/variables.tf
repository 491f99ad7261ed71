variable "archive" {
  description = "The folder of the unpacked archive."
  type        = string
}

variable "config" {
  description = "The folder that holds countersign.toml, or a stage's own file. All of it becomes a Lambda layer."
  type        = string
}

variable "name" {
  description = "The name of the CloudFormation stack. Each function's name starts with it."
  type        = string
  default     = "countersign-production"
}

variable "parameters" {
  description = "The template's parameters, such as Stage and EmailFrom. One that is left out takes its default."
  type        = map(string)
  default     = {}
}

variable "tags" {
  description = "Tags for the stack, its resources and the bucket."
  type        = map(string)
  default     = {}
}
