"""Django REST framework, in debug mode, so that its pages hold all that must not go out."""

from typing import Any

import django
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.urls import path

settings.configure(
    DEBUG=True,
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    SECRET_KEY="only for these tests",
    MIDDLEWARE=["django.middleware.common.CommonMiddleware"],
    REST_FRAMEWORK={"UNAUTHENTICATED_USER": None, "DEFAULT_AUTHENTICATION_CLASSES": []},
)
django.setup()

# These read the settings when they are imported.
from rest_framework import exceptions, serializers  # noqa: E402
from rest_framework.request import Request  # noqa: E402
from rest_framework.response import Response  # noqa: E402
from rest_framework.views import APIView  # noqa: E402


class Line(serializers.Serializer):
    qty = serializers.IntegerField(min_value=1)


class Order(serializers.Serializer):
    description = serializers.CharField()
    code = serializers.CharField(max_length=4)
    message = serializers.CharField()
    lines = Line(many=True, required=False)

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        raise serializers.ValidationError("The shop is closed today.")


class Orders(APIView):
    def post(self, request: Request) -> Response:
        many = isinstance(request.data, list)
        return Response(Order(data=request.data, many=many).is_valid(raise_exception=True))


class Busy(APIView):
    def get(self, request: Request) -> Response:
        raise exceptions.Throttled(wait=12)


class Crash(APIView):
    def get(self, request: Request) -> Response:
        raise OSError("/srv/private/ledger.db is locked")


urlpatterns = [
    path("orders", Orders.as_view()),
    path("busy", Busy.as_view()),
    path("crash", Crash.as_view()),
]
app = get_wsgi_application()
