// Light or dark: the system's choice, until the button says otherwise.

const NAME = "whyrec.theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const button = document.getElementById("theme");

const systemTheme = () => (system.matches ? "dark" : "light");
const theme = () => localStorage.getItem(NAME) ?? systemTheme();

function apply() {
  document.documentElement.style.colorScheme = theme();
  button.ariaPressed = theme() === "dark";
}

button.addEventListener("click", () => {
  const other = theme() === "dark" ? "light" : "dark";
  if (other === systemTheme()) localStorage.removeItem(NAME);
  else localStorage.setItem(NAME, other);
  apply();
});
system.addEventListener("change", apply);
apply();
