// Auth0's custom phone provider. Give the Action the secrets COUNTERSIGN_URL and OTP_API_KEY.
exports.onExecuteCustomPhoneProvider = async ({ notification, request, secrets }, api) => {
  const { recipient: phone, code, locale, delivery_method: method, message_type: type } = notification;
  if (!type.startsWith("otp_")) return api.notification.drop(`Only codes are relayed, and this is ${type}.`);
  const reply = await fetch(`${secrets.COUNTERSIGN_URL}/api/v1/relay`, {
    method: "POST",
    headers: {
      authorization: `Bearer ${secrets.OTP_API_KEY}`,
      "content-type": "application/json",
      "x-client-ip": request?.ip ?? "",
    },
    body: JSON.stringify({ phone, code, locale, channel: method === "voice" ? "voice" : "auto", expiresIn: 180 }),
  });
  if (!reply.ok) api.notification[reply.status >= 500 ? "retry" : "drop"](`Countersign answered ${reply.status}.`);
};
