import django
from channels.routing import ProtocolTypeRouter, URLRouter

from foundry.core.handler import Handler

django.setup(set_prefix=False)
pages = Handler()

# Consumers import models, so Django has to be set up first.
from foundry.inspector.sockets import urlpatterns as inspector  # noqa: E402
from tasks.previews.application import with_previews  # noqa: E402
from tasks.routing import urlpatterns  # noqa: E402

sockets = URLRouter(urlpatterns + inspector)
application = with_previews(ProtocolTypeRouter({"http": pages, "websocket": sockets}))
