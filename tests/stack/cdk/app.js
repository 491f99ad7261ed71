// node app.js PROPS: synthesises the construct into ./cdk.out, beside a stack that uses its address.
const { App, CfnOutput, Stack } = require("aws-cdk-lib");

const props = JSON.parse(process.argv[2]);
const { CountersignStack } = require(`${props.archive}/deploy/cdk`);
const app = new App({ outdir: "cdk.out" });
const { apiUrl } = new CountersignStack(app, "test", props);
new CfnOutput(new Stack(app, "shop"), "SignInUrl", { value: apiUrl });
app.synth();
