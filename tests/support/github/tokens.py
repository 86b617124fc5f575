"""Who is calling, and what they may reach."""

import secrets
import time

import jwt

from tests.support.github.routing import Refusal
from tests.support.github.state import Token, at_least, key_pair


class Tokens:
    def user_token(self, user):
        token = Token(f"ghu_{secrets.token_hex(18)}", user=user)
        if self.user_token_seconds is not None:
            token.expires = time.time() + self.user_token_seconds
            token.refresh = f"ghr_{secrets.token_hex(38)}"
        self.tokens[token.value] = token
        return token

    def installation_token(self, installation, repositories=None, permissions=None):
        token = Token(
            f"ghs_{self.app.id}_{'.'.join(map(secrets.token_urlsafe, (27, 290, 64)))}",
            installation=installation,
            repositories=repositories,
            permissions={"metadata": "read"} | (permissions or installation.permissions),
            expires=time.time() + self.installation_token_seconds,
        )
        self.tokens[token.value] = token
        return token

    def expire_tokens(self):
        """Every token issued so far runs out. Refresh tokens stay good."""
        for token in list(self.tokens.values()):
            token.expires = 0

    def verify_jwt(self, value):
        try:
            options = {"require": ["exp", "iat", "iss"]}
            claims = jwt.decode(value, key_pair()[1], algorithms=["RS256"], options=options)
        except jwt.PyJWTError as error:
            raise Refusal(401, "A JSON web token could not be decoded") from error
        if str(claims["iss"]) not in (str(self.app.id), self.app.client_id):
            raise Refusal(401, "Integration not found")
        if claims["exp"] > time.time() + 600:
            raise Refusal(401, "'Expiration time' claim ('exp') is too far in the future")

    def authenticate(self, value):
        token = self.tokens.get(value)
        if token is None or token.expired:
            raise Refusal(401, "Bad credentials")
        if token.installation and token.installation not in self.installations:
            raise Refusal(401, "Bad credentials")
        if token.installation and token.installation.suspended_at:
            raise Refusal(403, "This installation has been suspended")
        return token

    def authorize(self, token, repository, needs):
        """A user's token reaches only what both the user and the App can."""
        name, level = needs.split(":")
        if level == "read" and not repository.private:
            return
        installation = self.installation_of(repository)
        if token.user:
            reaches = installation and repository.permission(token.user)
        else:
            chosen = token.repositories is None or repository in token.repositories
            reaches = installation is token.installation and chosen
        if not reaches and repository.private:
            raise Refusal(404)
        if reaches and installation.suspended_at:
            raise Refusal(403, "This installation has been suspended")
        if not reaches or not at_least(
            (token.permissions or installation.permissions).get(name), level
        ):
            accepted = {"X-Accepted-GitHub-Permissions": f"{name}={level}"}
            raise Refusal(403, "Resource not accessible by integration", headers=accepted)
        if level == "write" and repository.archived:
            raise Refusal(403, "Repository was archived so is read-only.")
        # Reading is enough to open a pull request or to comment on one.
        writes = needs == "contents:write" and token.user
        if writes and not at_least(repository.permission(token.user), "write"):
            raise Refusal(403, "Resource not accessible by integration")
