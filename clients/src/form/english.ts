// `make generate` writes this from locales/en/form.json.
export const ENGLISH = {
  "language": "en",
  "appleLocale": "en_US",
  "verifyTitle": "Confirm it's you",
  "signIn": "Sign in",
  "register": "Create account",
  "reset": "Reset your password",
  "enterCode": "Enter your code",
  "secondFactor": "One more step",
  "nicknameTitle": "What should we call you?",
  "done": "All done",
  "target": "Phone number or e-mail address",
  "phone": "Phone number",
  "country": "Country",
  "email": "E-mail address",
  "password": "Password",
  "newPassword": "New password (8 characters or more)",
  "nickname": "Nickname",
  "code": "Code",
  "send": "Send code",
  "continue": "Continue",
  "verify": "Verify",
  "save": "Save password",
  "sendInstead": "Send me a code",
  "forgot": "Forgot your password?",
  "changeNumber": "Change number",
  "changeAddress": "Change address",
  "startOver": "Start again",
  "useSms": "Use SMS instead",
  "useWhatsapp": "Use WhatsApp instead",
  "useVoice": "Call me instead",
  "resend": "Resend code",
  "resendIn": "Resend in {}",
  "newCode": "Send a new code",
  "resent": "We sent a new code.",
  "sentTo": "We sent a code to {}.",
  "telegram": "We sent a code to {} on Telegram.",
  "whatsapp": "We sent a code to {} on WhatsApp.",
  "calling": "We are calling {} with your code.",
  "called": "Answer the call to hear your new code.",
  "sentIfKnown": "If {} has an account, we sent it a code.",
  "smtp": "We wrote to {}. Look in spam too.",
  "smtp_failed": "We could not send mail to {}. Ask for the code again.",
  "log_only": "No mail was sent: the code is in the server's log.",
  "none": "This service cannot send mail yet. Please contact us.",
  "devOtp": "Development only: the code is {}",
  "calm": "Expires in {}",
  "soon": "Expires soon: {}",
  "urgent": "Under a minute left: {}",
  "expired": "This code has expired.",
  "verified": "You are verified.",
  "signedIn": "You are signed in.",
  "registered": "Your account is ready. You can sign in.",
  "registeredNoPassword": "Your address is confirmed. Sign in with a code, or reset your password.",
  "wasReset": "Your password is changed. You can sign in.",
  "required": "Fill in this field.",
  "incomplete": "Enter the whole code.",
  "verifyFirst": "Verify your code first.",
  "captcha": "Please confirm that you are a person.",
  "captchaFailed": "We could not confirm that you are a person. Please try again.",
  "verifyAgain": "Too much time has passed. Ask for a new code.",
  "originRefused": "This site is not set up to send codes yet. Please contact us.",
  "offline": "No connection. Check your network, and try again.",
  "busy": "We are busy just now. Try again in a moment.",
  "trouble": "Something went wrong. Please try again.",
  "fromApp": "Enter the code from your authenticator app.",
  "remember": "Remember this device for 30 days",
  "recoveryCode": "Recovery code",
  "useRecovery": "Use a recovery code",
  "useApp": "Use my app",
  "useText": "Text me a code",
  "tooManyTries": "Too many wrong codes. Sign in again.",
  "signInAgain": "This sign-in has expired. Sign in again.",
  "usePasskey": "Sign in with a passkey",
  "passkeyTitle": "Skip the code next time",
  "passkeyWhy": "With a passkey, you sign in with your fingerprint, face or screen lock.",
  "addPasskey": "Create a passkey",
  "notNow": "Not now",
  "passkeyCancelled": "The passkey request was cancelled or timed out.",
  "passkeyExists": "This device already has a passkey for your account.",
  "passkeyUnavailable": "Passkeys do not work here.",
  "passkeyRefused": "That passkey was not accepted. Try again, or sign in another way.",
  "accountTitle": "Sign-in and security",
  "signOut": "Sign out",
  "cancel": "Cancel",
  "notFresh": "Sign in again to make this change.",
  "waiting": "Please wait…",
  "slow": "This is taking too long. Please try again.",
  "retry": "Try again",
  "notATarget": "Enter a phone number, or an e-mail address with an @.",
  "notAnAddress": "Enter a whole e-mail address, such as name@example.com.",
  "notAccepted": "We cannot accept this. Check it, and try again.",
  "cookieBlocked": "Your browser did not keep this sign-in. Allow cookies, or contact us.",
  "accountChanged": "Another account has signed in on this browser, so nothing was changed.",
  "sessionOver": "You are no longer signed in, so nothing was changed.",
  "notChanged": "Nothing was changed yet. Please try again.",
  "signedInAs": "Account: {}",
  "signedOut": "You are signed out.",
  "signInFirst": "Sign in to your account first.",
  "sendTo": "Send a code to {}",
  "sentEarlier": "A code for {} was asked for a moment ago. Enter it here.",
  "resentIfKnown": "If there is an account, we sent a new code.",
  "notSent": "We could not send the code. Please try again.",
  "triesOver": "Too many wrong codes. Ask for a new code.",
  "registerAgain": "This registration has expired. Please try again.",
  "noPassword": "This account has no password. You sign in to it with a code.",
  "providerRefused": "That sign-in was not accepted. Try again, or sign in another way.",
  "providerUnavailable": "{} is not available just now.",
  "droppedTitle": "Choose a password",
  "droppedWhy": "A registration of this address was never confirmed, so its password was not kept. Choose one now, or sign in without one.",
  "addressTitle": "Confirm your e-mail address",
  "addressWhy": "Confirm {}, so that a code to it also signs you in to this account."
};

export type AccountWord =
  | "app"
  | "appOn"
  | "codesLeft"
  | "setUpApp"
  | "scan"
  | "qrCode"
  | "typeKey"
  | "openApp"
  | "recoveryTitle"
  | "keepCodes"
  | "download"
  | "codesSaved"
  | "passkeys"
  | "linked"
  | "devices"
  | "thisDevice"
  | "unknownDevice"
  | "lastUsed"
  | "remove"
  | "changed"
  | "details"
  | "unset"
  | "passwordSet"
  | "add"
  | "change"
  | "rename"
  | "saveName"
  | "passkeyName"
  | "replaces"
  | "endsOthers"
  | "needsAddress"
  | "texts"
  | "off"
  | "turnOn"
  | "turnOff"
  | "textsWhy"
  | "needsBoth"
  | "newCodes"
  | "scanAgain"
  | "remembered"
  | "forget"
  | "signOutEverywhere"
  | "deleteAccount"
  | "deleted"
  | "askTitle"
  | "askRemove"
  | "askRemoveApp"
  | "askNewCodes"
  | "askTextsOn"
  | "askTextsOff"
  | "askSignOut"
  | "askEverywhere"
  | "askDelete";
