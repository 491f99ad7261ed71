// Makes the calls in a JSON list with Twilio's Node package. Prints what each gave.
import twilio from "twilio";

const [url, password, calls] = process.argv.slice(2);
const client = twilio(`AC${"1".repeat(32)}`, password);
client.edge = client.region = undefined;
client.verify.baseUrl = url;

const results = [];
for (const [serviceSid, action, which, parameters] of JSON.parse(calls)) {
  const service = client.verify.v2.services(serviceSid);
  const methods = {
    create: () => service.verifications.create(parameters),
    check: () => service.verificationChecks.create(parameters),
    fetch: () => service.verifications(which).fetch(),
    update: () => service.verifications(which).update(parameters),
    service: () => service.fetch(),
  };
  results.push(
    await methods[action]().then(
      ({ sid, status, valid, to, channel, dateCreated }) => ({
        sid,
        status,
        valid,
        to,
        channel,
        year: dateCreated.getFullYear(),
      }),
      ({ status, code, message }) => ({ error: [status, code], message }),
    ),
  );
}
console.log(JSON.stringify(results));
