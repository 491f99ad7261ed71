const { spawnSync } = require("node:child_process");
const { mkdtempSync, rmSync, writeFileSync } = require("node:fs");
const { tmpdir } = require("node:os");
const { join, resolve } = require("node:path");
const { Stack, Token } = require("aws-cdk-lib");
const { Asset } = require("aws-cdk-lib/aws-s3-assets");
const { CfnInclude } = require("aws-cdk-lib/cloudformation-include");

/** A stack of its own, because the template names its functions after the stack. */
class CountersignStack extends Stack {
  constructor(scope, id, { archive, config, parameters = {}, ...props }) {
    super(scope, id, props);
    const checked = check(this, archive, config, parameters);
    const folder = mkdtempSync(join(tmpdir(), "countersign-"));
    try {
      const [templateFile, settingsFile] = [join(folder, "template.json"), join(folder, "settings.zip")];
      const template = JSON.parse(checked.template);
      writeFileSync(settingsFile, checked.settings_base64, "base64");
      // The parameters become plain values, so that `cdk deploy` cannot keep an earlier one. Rules cannot read those.
      writeFileSync(templateFile, JSON.stringify({ ...template, Rules: undefined }));
      this.included = new CfnInclude(this, "Template", { templateFile, parameters: JSON.parse(checked.parameters) });
      const upload = (name, property, path) => {
        const asset = new Asset(this, `${name}Asset`, { path });
        this.included
          .getResource(name)
          .addPropertyOverride(property, { Bucket: asset.s3BucketName, Key: asset.s3ObjectKey });
      };
      upload("Settings", "ContentUri", settingsFile);
      for (const [name, { Type, Metadata }] of Object.entries(template.Resources))
        if (Type === "AWS::Serverless::Function")
          upload(name, "CodeUri", resolve(archive, "functions", `${Metadata.BuildProperties.Binary}.zip`));
    } finally {
      rmSync(folder, { recursive: true });
    }
    this.apiUrl = Token.asString(this.included.getOutput("ApiUrl").value);
  }
}

/** Refuses a damaged archive, a wrong parameter, and settings that fail `countersign config check`. */
function check(stack, archive, config, parameters) {
  const given = Object.entries(parameters).map(([name, value]) => {
    if (Token.isUnresolved(value)) throw new Error(`Countersign: ${name} must be known now, and not be a token`);
    return [name, String(value)];
  });
  const query = {
    name: stack.stackName,
    config,
    parameters: JSON.stringify(Object.fromEntries(given)),
    region: Token.isUnresolved(stack.region) ? undefined : stack.region,
  };
  const { error, status, stdout, stderr } = spawnSync("python3", [resolve(archive, "countersign-stack"), "prepare"], {
    input: JSON.stringify(query),
    encoding: "utf8",
    maxBuffer: Number.POSITIVE_INFINITY,
  });
  if (status !== 0) throw new Error(`Countersign: ${stderr?.trim() || error?.message}`);
  process.stderr.write(stderr);
  return JSON.parse(stdout);
}

module.exports = { CountersignStack };
