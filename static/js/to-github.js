// GitHub takes an App's manifest only as a form that the browser posts, so no redirect will do.
document.getElementById("to-github").submit();
