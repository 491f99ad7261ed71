interface Claims {
  sub?: string;
  email?: string;
  sid?: string;
  amr?: string[];
  iat: number;
  exp: number;
  auth_time: number;
}

/** A JWT's claims, not checked. They only choose what to ask of the service, which does check. */
export function claims(jwt?: string | null): Claims {
  try {
    return JSON.parse(atob(jwt?.split(".")[1]?.replaceAll("-", "+").replaceAll("_", "/") ?? "")) ?? {};
  } catch {
    return {} as Claims;
  }
}
