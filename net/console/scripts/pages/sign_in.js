import { setKey, signIn } from "../api.js";
import { html } from "../dom.js";
import { field, form, input, showError, submitButton } from "../parts/form.js";
import { brand, errorLine } from "../parts/widgets.js";

/** @param {(info: Info) => void} enter @param {string} [complaint] Why the last key was let go. */
export function signInPage(enter, complaint) {
  const secret = input("key", { type: "password", required: true });
  const name = input("name", { value: "RootManageSharedAccessKey" });
  const submit = async () => {
    setKey(name.value, secret.value);
    enter(await signIn());
  };
  const element = form(
    "card stack",
    submit,
    html("h1", { class: "brand" }, brand()),
    field("Key or connection string", secret, {
      help: "nixie serve prints a connection string when it starts.",
      blame: /key|token|signature/i,
    }),
    field("Key name", name, { help: "A connection string brings its own." }),
    errorLine(),
    submitButton("Sign in"),
    !isSecureContext &&
      html(
        "small",
        {},
        "This page did not come over TLS, so others on the network can read the key.",
      ),
  );
  showError(element, complaint);
  return html("main", { class: "sign-in" }, element);
}
