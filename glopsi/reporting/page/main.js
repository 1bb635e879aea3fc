// Wire the pages and the controls to the panels.

function showPage() {
  const links = [...document.querySelectorAll("nav a")];
  const chosen = links.find(({ hash }) => hash === location.hash) ?? links[0];
  for (const link of links) {
    document.querySelector(link.hash).hidden = link !== chosen;
    link.ariaCurrent = link === chosen ? "page" : null;
  }
  const live = chosen.hash === "#events" || (chosen.hash === "#images" && DATA.profiles.length);
  document.getElementById("controls").hidden = !live;
}

function offerControls() {
  const { profiles } = DATA;
  const withAlpha = profiles.find(({ alpha }) => alpha);
  const alphas = Object.keys(withAlpha?.layers[0].arrays ?? {}).sort((a, b) => a - b);
  for (const alpha of alphas) {
    element("option", controls.alpha, { textContent: alpha, selected: alpha === withAlpha.alpha });
  }
  const inTime = profiles.some(({ vertical }) => vertical === "time");
  const offered = {
    alpha: withAlpha,
    power: inTime,
    balance: inTime,
    significant: profiles.some(({ trusted }) => trusted),
    horizons: profiles.some(({ horizons }) => horizons.length),
  };
  for (const [name, wanted] of Object.entries(offered)) controls[name].parentElement.hidden = !wanted;
  document.getElementById("controls").oninput = () => {
    document.getElementById("decibels").value = `${controls.gain.value} dB`;
    for (const panel of Panel.all) panel.draw();
  };
}

offerControls();
for (const spec of DATA.profiles) new Traces(document.getElementById("profiles"), spec);
for (const picture of document.images) picture.onclick = () => picture.classList.toggle("large");
addEventListener("hashchange", showPage);
showPage();
if (DATA.survey) addEventListener("DOMContentLoaded", () => new EventPage(DATA.survey));
