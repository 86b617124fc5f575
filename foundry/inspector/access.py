NOT_AN_ADMINISTRATOR = "Only a server administrator can use the inspector."
