// Light or dark: as the system says, until the user chooses.

const CHOICE = "nixie.theme";
const systemDark = matchMedia("(prefers-color-scheme: dark)");

export function applyTheme() {
  const theme = localStorage.getItem(CHOICE) ?? (systemDark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  document.dispatchEvent(new Event("themechange"));
}

export function switchTheme() {
  const dark = document.documentElement.dataset.theme === "dark";
  localStorage.setItem(CHOICE, dark ? "light" : "dark");
  applyTheme();
}

systemDark.addEventListener("change", applyTheme);
