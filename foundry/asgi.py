from channels.routing import ProtocolTypeRouter, URLRouter
from django.core.asgi import get_asgi_application

pages = get_asgi_application()

# Consumers import models, so Django has to be set up first.
from foundry.inspector.sockets import urlpatterns as inspector  # noqa: E402
from tasks.routing import urlpatterns  # noqa: E402

application = ProtocolTypeRouter({"http": pages, "websocket": URLRouter(urlpatterns + inspector)})
